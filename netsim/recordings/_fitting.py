"""From a survey to a calibration."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._core import InputError, Limits, listing, validated, warn
from ..models import NEAREST
from ._calibration import Calibration
from ._layout import Source, name_of
from ._reader import LogFormat
from ._residuals import Observed, Sizes, most_likely_sizes
from ._survey import read_survey

_PLACE = 0.5  # metres; readings within a cell of this size are from one place
_MOST_PLACES = 300  # larger surveys get larger cells, since the fit is cubic in the places
_BLOCK = 3  # cells; a walk's neighbouring places are left out together
_PLACES_NEEDED = {"sensor": 4, "map": 12}
_FREE_SPACE = 2.0
_MOST_MAP_NODES = 100  # along a side


def calibrate(
    survey: Source,
    sensors: Source,
    *,
    height: float | None = None,
    limits: Limits | None = None,
    **options: Any,
) -> Calibration:
    """Fit a site from readings at known places: standing points, or a walk with ground truth.

    `height` is the beacon's z, for a survey that has none. The options are those of `read_log`.
    """
    read = read_survey(survey, sensors, validated(LogFormat, options), limits)
    listed, readings = read.sensors, read.readings
    notes: list[str] = []
    height = _settle_heights(readings, listed, height, notes)
    if len(readings) < 3:
        raise InputError(
            f"{name_of(survey, 'survey')}: {len(readings)} readings are too few to fit"
        )
    positions = listed.set_index("sensor")[[*"xyz"]]
    offsets = readings[[*"xyz"]].to_numpy() - positions.loc[readings["sensor"]].to_numpy()
    readings["fall"] = _fall(np.linalg.norm(offsets, axis=1))
    readings["place"], cell = _cells(readings[["x", "y"]].to_numpy())
    means = readings.groupby(["sensor", "place"], sort=False).agg(
        **{name: (name, "mean") for name in ("x", "y", "fall", "rssi")}, count=("rssi", "size")
    )
    power, exponent = _pooled_law(means, notes)
    noise = _noise_at_a_place(readings, exponent)
    means["residual"] = means["rssi"] - power - exponent * means["fall"]
    site = _Site(means, positions, height, cell, noise)
    fitted = site.fit(power, exponent, notes)
    if silent := [name for name in positions.index if name not in site.observed]:
        notes.append(f"sensors with no survey readings get the pooled law: {listing(silent)}")
    for note in notes:
        warn(note)
    whole_db = bool((readings["rssi"] % 1 == 0).all())
    fitted |= {"power": power, "exponent": exponent, "height": height, "whole_db": whole_db}
    return Calibration(notes=tuple(notes), **fitted)


def _fall(distances: np.ndarray) -> np.ndarray:
    """RSSI is linear in this, with the exponent as its slope."""
    return -10 * np.log10(np.maximum(distances, NEAREST))


def _settle_heights(
    readings: pd.DataFrame, sensors: pd.DataFrame, height: float | None, notes: list[str]
) -> float:
    """Fill in missing z columns, and return the height at which the target will be tracked."""
    if height is not None and not abs(height) < 1e9:
        raise InputError(f"height: {height} is not a height in metres")
    if height is None and "z" in readings:
        height = float(readings["z"].median())
    if height is None:
        height = float(sensors["z"].fillna(0.0).median())
        if sensors["z"].any():
            notes.append(f"the survey has no z, so {height:g} m is assumed; set it with --height")
    if "z" not in readings:
        readings["z"] = height
    sensors["z"] = sensors["z"].fillna(height)
    return float(height)


def _cells(points: np.ndarray) -> tuple[np.ndarray, float]:
    cell = _PLACE
    while True:
        places = _cell_numbers(points, cell)
        if places.max() < _MOST_PLACES:
            return places, cell
        cell *= 1.25


def _cell_numbers(points: np.ndarray, cell: float) -> np.ndarray:
    corners = np.floor((points - points.min(axis=0)) / cell + 0.25)
    return pd.factorize(corners[:, 0] + 1j * corners[:, 1])[0]


def _pooled_law(means: pd.DataFrame, notes: list[str]) -> tuple[float, float]:
    """Places count, not readings: standing longer at one says little more about the law."""
    weights, fall, rssi = 1 / (1 + 1 / means["count"]), means["fall"], means["rssi"]
    centred = fall - np.average(fall, weights=weights)
    exponent = 0.0
    if len(means) >= 3 and np.ptp(fall) >= 1:
        exponent = float(np.sum(weights * centred * rssi) / np.sum(weights * centred**2))
    if exponent <= 0.1:
        exponent = _FREE_SPACE
        notes.append(
            "the survey does not show RSSI falling with distance, so the exponent of free space, "
            "2, is assumed; survey more distances, and check the positions"
        )
    return float(np.average(rssi - exponent * fall, weights=weights)), exponent


def _noise_at_a_place(readings: pd.DataFrame, exponent: float) -> float | None:
    """None if too few readings repeat to tell."""
    level = readings["rssi"] - exponent * readings["fall"]
    groups = level.groupby([readings["sensor"], readings["place"]])
    freedom = len(readings) - groups.ngroups
    if freedom < min(20, len(readings) / 2):
        return None
    return float(np.sqrt(np.sum((level - groups.transform("mean")) ** 2) / freedom))


class _Site:
    """Fits the three models, and judges each at places that it has not seen."""

    def __init__(
        self,
        means: pd.DataFrame,
        positions: pd.DataFrame,
        height: float,
        cell: float,
        noise: float | None,
    ) -> None:
        self.means, self.positions, self.height, self.noise = means, positions, height, noise
        self.centre = float(means["fall"].mean())
        places = means.groupby("place")[["x", "y"]].mean()
        self.count = len(places)
        nearest = KDTree(places).query(places, 2)[0][:, 1] if self.count > 1 else [cell]
        is_walk = np.median(nearest) < 1.5 * cell
        blocks = _cell_numbers(places.to_numpy(), _BLOCK * cell) if is_walk else places.index
        self.spacing = _BLOCK * cell if is_walk else float(np.median(nearest))
        block_of = pd.Series(blocks, places.index)
        self.observed = {
            name: Observed(
                own[["x", "y"]].to_numpy(),
                own["fall"].to_numpy() - self.centre,
                own["residual"].to_numpy(),
                (noise or 0.0) ** 2 / own["count"].to_numpy(),
                block_of[own.index.get_level_values("place")].to_numpy(),
            )
            for name, own in means.groupby("sensor", sort=False)
        }
        points = np.vstack([places, positions[["x", "y"]]])
        self.extent = max(float(np.ptp(points, axis=0).max()), 1.0)
        margin = max(0.5, self.extent / 40)
        self.low, self.high = points.min(axis=0) - margin, points.max(axis=0) + margin

    def fit(self, power: float, exponent: float, notes: list[str]) -> dict[str, Any]:
        sizes = most_likely_sizes(list(self.observed.values()), self.extent)
        # A place's own part is fading over a wavelength, which is white to a beacon that moves.
        noise = max(float(np.hypot(self.noise or 0.0, sizes.own)), 0.01)
        models = {"pooled": None, "sensor": sizes.without_field(), "map": sizes}
        models = {k: v for k, v in models.items() if self.count >= _PLACES_NEEDED.get(k, 0)}
        remainders = {name: self._remainder(model, sizes, noise) for name, model in models.items()}
        detail = min(remainders, key=lambda name: remainders[name]["error"])
        if "map" not in models:
            notes.append(
                f"the survey is thin: it has {self.count} places, and a radio map needs "
                f"{_PLACES_NEEDED['map']}. Falling back to the {detail} model"
            )
        elif detail != "map":
            notes.append(f"a radio map predicts no better here. Falling back to the {detail} model")
        lines = {
            name: observed.line(sizes.without_field()) if "sensor" in models else (0.0, 0.0)
            for name, observed in self.observed.items()
        }
        lines = {name: (offset, max(slope, -exponent)) for name, (offset, slope) in lines.items()}
        return {
            "noise": noise,
            "area": (self.low.tolist(), self.high.tolist()),
            "detail": detail,
            "remainders": remainders,
            "fits": {
                name: self._sensor(name, power, exponent, *lines.get(name, (0.0, 0.0)))
                for name in self.positions.index
            },
            "map": self._map(sizes, lines) if "map" in models else None,
        }

    def _remainder(self, model: Sizes | None, sizes: Sizes, noise: float) -> dict[str, float]:
        sensors = self.observed.values()
        if model is None:
            errors = self._pooled_errors()
        else:
            errors = np.concatenate([sensor.held_out_errors(model) for sensor in sensors])
        variance = np.mean(errors**2) + (self.noise or 0.0) ** 2 * np.mean(
            1 - 1 / self.means["count"]
        )
        shadowing = float(np.sqrt(max(variance - noise**2, 0.0)))
        # A map takes out what is correlated over more than the survey's spacing.
        distance = min(sizes.length, self.spacing) if model and model.field else sizes.length
        return {"error": np.sqrt(variance), "shadowing": shadowing, "distance": distance}

    def _pooled_errors(self) -> np.ndarray:
        """The pooled law, refitted without each block."""
        residuals, falls, blocks = (
            np.concatenate([getattr(sensor, name) for sensor in self.observed.values()])
            for name in ("residuals", "falls", "blocks")
        )
        errors = residuals.copy()
        for block in np.unique(blocks):
            out = blocks == block
            if np.count_nonzero(~out) >= 3 and np.ptp(falls[~out]) >= 1:
                errors[out] -= np.polyval(np.polyfit(falls[~out], residuals[~out], 1), falls[out])
        return errors

    def _sensor(
        self, name: str, power: float, exponent: float, offset: float, slope: float
    ) -> dict[str, Any]:
        own = self.means.loc[name] if name in self.observed else self.means.iloc[:0]
        return {
            "position": self.positions.loc[name].tolist(),
            "power": power + offset - slope * self.centre,
            "exponent": exponent + slope,
            "distances": (10 ** (-own["fall"] / 10)).round(2).tolist(),
            "levels": own["rssi"].round(2).tolist(),
        }

    def _map(self, sizes: Sizes, lines: dict[str, tuple[float, float]]) -> dict[str, Any]:
        cell = max(min(sizes.length, self.spacing) / 4, self.extent / _MOST_MAP_NODES)
        shape = np.ceil((self.high - self.low) / cell).astype(int) + 1
        nodes = self.low + cell * np.indices(shape).reshape(2, -1).T
        values = np.zeros((len(self.positions), len(nodes)))
        for row, (name, position) in zip(values, self.positions.iterrows(), strict=True):
            if name in self.observed:
                offsets = np.c_[nodes, np.full(len(nodes), self.height)] - position.to_numpy()
                falls = _fall(np.linalg.norm(offsets, axis=1)) - self.centre
                offset, slope = lines[name]
                row[:] = self.observed[name].predict(sizes, nodes, falls) - offset - slope * falls
        return {"cell": cell, "values": values.reshape(-1, *shape).round(2).tolist()}
