"""A fitted site, and its file."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from .._core import InputError, Limits, Part, listing, match_names, validated, warn
from .._io import InputFile, stamped, unstamped, write_files
from ..models import RadioMap
from ._fitted import Detail, Grids, Remainder, SensorFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_MOVED = 0.25  # metres; a sensor farther than this from where it was surveyed has no map


class SiteModel(NamedTuple):
    """What a calibration says about some sensors: an entry for each, but for the map."""

    power: np.ndarray
    exponent: np.ndarray
    shadowing: np.ndarray
    distance: float
    radio_map: RadioMap | None


class Calibration(Part):
    """Made by `netsim.calibrate`. It holds up to three ever finer models of the site.

    `pooled` is one log-distance law, `sensor` is a law for each sensor, and `map` adds a radio map.
    """

    power: float
    exponent: NonNegativeFloat
    noise: PositiveFloat = Field(description="The white part of the error")
    height: float
    area: tuple[tuple[float, float], tuple[float, float]]
    whole_db: bool
    detail: Detail = Field(description="The model that predicted best")
    notes: tuple[str, ...]
    remainders: dict[Detail, Remainder] = Field(repr=False)
    fits: dict[str, SensorFit] = Field(repr=False, min_length=1)
    map: Grids | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not {"pooled", self.detail} <= self.remainders.keys():
            raise ValueError("remainders lacks a model")
        if not (np.diff(self.area, axis=0) > 0).all():
            raise ValueError("area has no extent")
        if any(len(fit.distances) != len(fit.levels) for fit in self.fits.values()):
            raise ValueError("a sensor's distances and levels differ in number")
        if "map" in self.remainders:
            shape = np.shape(self.map.values) if self.map else ()
            if len(shape) != 3 or shape[0] != len(self.fits) or min(shape[1:]) < 2:
                raise ValueError("map must hold a grid of at least 2 × 2 for each sensor")
        return self

    @property
    def sensors(self) -> pd.DataFrame:
        """Each sensor's position and its own law."""
        rows = [
            (name, *f.position, f.power, f.exponent, len(f.levels)) for name, f in self.fits.items()
        ]
        return pd.DataFrame(rows, columns=["sensor", *"xyz", "power", "exponent", "places"])

    def summary(self) -> pd.DataFrame:
        """Each model's error at places left out of its fit, and what that error consists of."""
        rows = {
            detail: (rest.error, self.noise, rest.shadowing, rest.distance, detail == self.detail)
            for detail, rest in self.remainders.items()
        }
        columns = ["error", "noise", "shadowing", "shadowing_distance", "chosen"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("model")

    def plot(self) -> "Figure":
        """RSSI against distance, and the radio maps."""
        from ._plots import plot_calibration

        return plot_calibration(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file. It may replace a calibration, but no other file."""
        path = Path(path)
        if path.is_dir():
            raise InputError(f"{path}: is a folder, but the name of a file is needed")
        if path.exists() and path.stat().st_size:
            try:
                unstamped(InputFile(path).text(), path, "calibration", FORMAT)
            except InputError as error:
                raise InputError(f"{error}. It is left as it is; choose another name") from None
        write_files({path: self._stored()}, lambda _: True)

    @classmethod
    def load(cls, path: str | os.PathLike[str] | InputFile, limits: Limits | None = None) -> Self:
        file = path if isinstance(path, InputFile) else InputFile(path)
        document = unstamped(file.text(limits), file, "calibration", FORMAT)
        return validated(cls, document, file)

    def _stored(self) -> bytes:
        return stamped("calibration", FORMAT, self.model_dump(mode="json"), indent=None)

    def _as_input_file(self) -> InputFile:
        return InputFile("calibration.json", self._stored())

    @cached_property
    def _radio_map(self) -> RadioMap | None:
        if self.map is None:
            return None
        return RadioMap(self.area[0], self.map.cell, np.array(self.map.values))

    def _site(self, names: Sequence[str], positions: np.ndarray, detail: Detail) -> SiteModel:
        """A sensor that is new or has moved gets the finest model that still holds for it."""
        fits, found = list(self.fits.values()), match_names(names, list(self.fits))
        power, exponent = np.full(len(names), self.power), np.full(len(names), self.exponent)
        shadowing = np.full(len(names), self.remainders["pooled"].shadowing)
        grid = self._radio_map if detail == "map" else None
        maps = np.zeros((len(names), *grid.values.shape[1:])) if grid else np.zeros(0)
        new, moved = [], []
        for i, name in enumerate(names if detail != "pooled" else ()):
            if name not in found:
                new.append(name)
                continue
            fit = fits[found[name]]
            if np.hypot(*(positions[i, :2] - fit.position[:2])) > _MOVED:
                moved.append(name)
            elif fit.levels:
                power[i], exponent[i] = fit.power, fit.exponent
                shadowing[i] = self.remainders[detail].shadowing
                if grid:
                    maps[i] = grid.values[found[name]]
        for which, cause in (
            (new, "are not in the calibration"),
            (moved, "have moved since the survey"),
        ):
            if which:
                warn(f"sensors that {cause} get its pooled law: {listing(which)}")
        radio_map = grid and RadioMap(grid.origin, grid.cell, maps)
        return SiteModel(power, exponent, shadowing, self.remainders[detail].distance, radio_map)
