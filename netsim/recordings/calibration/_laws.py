"""The log-distance law: fitting it, finding sensors by it, and the noise floor that bends it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from ...models import NEAREST

_FREE_SPACE = 2.0
_DECIBELS = 10 / np.log(10)  # per neper of power
_INDEPENDENT_PLACES = 30  # the most that one sensor's places count for, as they share shadowing
_FLOOR_GAIN = 0.1  # nats a place that floors must add to the likelihood, to be believed
_PLACES_FOR_A_FLOOR = 30
_LEVELS = 8


def fall(distances: np.ndarray) -> np.ndarray:
    """RSSI is linear in this, with the exponent as its slope."""
    return -10 * np.log10(np.maximum(distances, NEAREST))


def pooled_law(means: pd.DataFrame, notes: list[str]) -> tuple[float, float]:
    """Power and exponent. Places count, not readings: standing longer at one says little more."""
    weights, falls, rssi = 1 / (1 + 1 / means["count"]), means["fall"], means["rssi"]
    centred = falls - np.average(falls, weights=weights)
    exponent = 0.0
    if len(means) >= 3 and np.ptp(falls) >= 1:
        exponent = float(np.sum(weights * centred * rssi) / np.sum(weights * centred**2))
    if exponent <= 0.1:
        exponent = _FREE_SPACE
        notes.append(
            "the survey does not show RSSI falling with distance, so the exponent of free space, "
            "2, is assumed; survey more distances, and check the positions"
        )
    return float(np.average(rssi - exponent * falls, weights=weights)), exponent


def locate_sensors(means: pd.DataFrame, height: float, cell: float) -> pd.DataFrame:
    """Guess each sensor's x, y and z from its mean RSSI at the surveyed places.

    It starts amid the places where it is strongest, and moves to where the law fits best. All get
    the one height that fits best, which in effect says how sharply RSSI peaks under a sensor.
    """
    from scipy.optimize import least_squares

    groups = {name: own[["x", "y", "rssi"]].to_numpy() for name, own in means.groupby("sensor")}
    strongest = [own[own[:, 2] >= np.quantile(own[:, 2], 0.9), :2] for own in groups.values()]
    starts = places = np.array([own.mean(axis=0) for own in strongest])
    rows, sizes = np.vstack(list(groups.values())), [len(own) for own in groups.values()]
    extent = max(float(np.ptp(rows[:, :2], axis=0).max()), 1.0)

    def law_at(rise: float) -> tuple[float, float, float, float]:
        falls = fall(np.hypot(np.hypot(*(rows[:, :2] - places.repeat(sizes, axis=0)).T), rise))
        power, exponent = pooled_law(
            pd.DataFrame({"fall": falls, "rssi": rows[:, 2], "count": 1}), []
        )
        return max(float(np.std(rows[:, 2] - exponent * falls)), 0.1), power, exponent, rise

    def misfit(guess: np.ndarray, own: np.ndarray, start: np.ndarray) -> np.ndarray:
        falls = fall(np.hypot(np.hypot(*(own[:, :2] - guess[:2]).T), rise))
        errors = (power + guess[2] + exponent * falls - own[:, 2]) * _weight(len(own))
        reach = max(float(own[:, :2].std(axis=0).max()) / 2, rise)
        return np.r_[errors / spread, (guess[:2] - start) / reach, guess[2] / spread]

    for _ in range(3):
        spread, power, exponent, rise = min(map(law_at, np.geomspace(cell, extent / 8 + cell, 8)))
        fits = [
            least_squares(misfit, [*place, 0.0], args=(own, start), x_scale="jac", ftol=1e-3)
            for place, own, start in zip(places, groups.values(), starts, strict=True)
        ]
        places = np.array([fit.x[:2] for fit in fits])
    located = pd.DataFrame(places.round(2), pd.Index(groups, name="sensor"), ["x", "y"])
    return located.assign(z=round(height + rise, 2))


def _weight(places: int) -> float:
    return min(1.0, _INDEPENDENT_PLACES / places) ** 0.5


class NoiseFloors(NamedTuple):
    """Laws that level off: a receiver that reports power reads the signal plus its own noise.

    RSSI = 10 log₁₀(10^(law / 10) + 10^(floor / 10)), where law = level + exponent · fall.
    """

    laws: dict[str, np.ndarray]  # each sensor's level, exponent and floor
    usual: np.ndarray  # the sensors' median level and exponent
    heights: np.ndarray  # dB above the floor
    scales: np.ndarray  # the size of errors at those heights, against their RMS

    def rssi(self, sensor: str, falls: np.ndarray) -> np.ndarray:
        level, exponent, floor = self.laws[sensor]
        return _with_floor(level + exponent * falls, floor)

    def tangent(self, sensor: str, falls: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """RSSI, to first order in (own law − usual law): at zero, its slope, the error scale."""
        level, exponent, floor = self.laws[sensor]
        law = level + exponent * falls
        rssi, gains = self.rssi(sensor, falls), expit((law - floor) / _DECIBELS)
        departure = law - self.usual[0] - self.usual[1] * falls
        return rssi - gains * departure, gains, self.scale(sensor, falls, rssi)

    def scale(self, sensor: str, falls: np.ndarray, rssi: np.ndarray) -> np.ndarray:
        """The size of errors where the mean is `rssi`, against their RMS over the survey."""
        return np.interp(rssi - self.laws[sensor][2], self.heights, self.scales)


def _with_floor(law: np.ndarray, floor: float) -> np.ndarray:
    return _DECIBELS * np.logaddexp(law / _DECIBELS, floor / _DECIBELS)


def noise_floors(
    levels: dict[str, tuple[np.ndarray, np.ndarray]], level: float, exponent: float
) -> NoiseFloors | None:
    """Fit each sensor's (falls, RSSI), drawn to the given law. None if floors explain little."""
    from scipy.optimize import least_squares

    if np.median([len(rssi) for _, rssi in levels.values()]) < _PLACES_FOR_A_FLOOR:
        return None
    residuals = np.concatenate([rssi - level - exponent * f for f, rssi in levels.values()])
    spread, usual = max(float(residuals.std()), 0.1), np.array([level, exponent])

    def misfit(law: np.ndarray, falls: np.ndarray, rssi: np.ndarray) -> np.ndarray:
        errors = (_with_floor(law[0] + law[1] * falls, law[2]) - rssi) * _weight(len(rssi))
        doubts = np.array([2 * spread, 0.3 * usual[1], 10.0])
        return np.r_[errors / spread, (law - [*usual, rssi.min()]) / doubts]

    for _ in range(2):
        laws = {
            name: least_squares(misfit, [*usual, own[1].min()], args=own, ftol=1e-4).x
            for name, own in levels.items()
        }
        usual = np.median(list(laws.values()), axis=0)[:2].clip([-np.inf, 0.1])
    heights, errors, straight = [], [], 0.0
    for (falls, rssi), (own_level, own_exponent, floor) in zip(
        levels.values(), laws.values(), strict=True
    ):
        expected = _with_floor(own_level + own_exponent * falls, floor)
        heights.append(expected - floor)
        errors.append(rssi - expected)
        line = np.c_[np.ones(len(falls)), falls]
        straight += np.sum((rssi - line @ np.linalg.lstsq(line, rssi, rcond=None)[0]) ** 2)
    height, squares = np.concatenate(heights), np.concatenate(errors) ** 2
    squares += 1e-12
    bins = np.array_split(height.argsort(), _LEVELS)
    scales = np.sqrt([squares[rows].mean() / squares.mean() for rows in bins]).clip(0.1)
    if np.log(straight / squares.sum() + 1e-12) / 2 - np.log(scales).mean() < _FLOOR_GAIN:
        return None
    return NoiseFloors(laws, usual, np.array([height[rows].mean() for rows in bins]), scales)
