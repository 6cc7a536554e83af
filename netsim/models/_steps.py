"""Readings, and their arrangement into the predict-then-update steps of a filter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import SAME_INSTANT
from .._numerics import Array, Indices


@dataclass(frozen=True, slots=True, eq=False)
class Readings:
    """Scalar readings. Reading i is output `channels[i]` of the model's h at `times[i]`."""

    times: Array
    channels: Indices
    values: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", np.ascontiguousarray(self.times, np.float64))
        object.__setattr__(self, "channels", np.ascontiguousarray(self.channels, np.int64))
        object.__setattr__(self, "values", np.ascontiguousarray(self.values, np.float64))
        if not len(self.times) == len(self.channels) == len(self.values):
            raise ValueError("times, channels and values must be equally long")

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: slice | np.ndarray) -> "Readings":
        return Readings(self.times[which], self.channels[which], self.values[which])

    def merged(self, *others: "Readings") -> "Readings":
        """All together, ordered by time and then channel, so that arrival order leaves no trace."""
        times = np.concatenate([part.times for part in (self, *others)])
        channels = np.concatenate([part.channels for part in (self, *others)])
        values = np.concatenate([part.values for part in (self, *others)])
        return Readings(times, channels, values)[np.lexsort((channels, times))]

    def split(self, time: float) -> tuple["Readings", "Readings"]:
        """Those up to and including `time`, and the rest. They must be in order."""
        count = self.times.searchsorted(time + SAME_INSTANT, side="right")
        return self[:count], self[count:]


NO_READINGS = Readings(np.zeros(0), np.zeros(0, np.int64), np.zeros(0))


class Steps(NamedTuple):
    """Step k predicts across gaps[k], if positive, then uses readings starts[k]:starts[k + 1]."""

    times: Array
    gaps: Array
    starts: Indices
    channels: Indices
    values: Array
    controls: Array  # (steps, inputs), or size 0
    first: int  # how many steps came before this run

    @classmethod
    def coasting(cls, times: Array, since: float, first: int) -> "Steps":
        """Steps with no readings."""
        starts, none = np.zeros(len(times) + 1, np.int64), NO_READINGS
        gaps = gaps_between(times, since)
        return cls(times, gaps, starts, none.channels, none.values, NO_CONTROLS, first)

    def readings(self, step: int) -> tuple[Indices, Array]:
        span = slice(self.starts[step], self.starts[step + 1])
        return self.channels[span], self.values[span]


NO_CONTROLS = np.zeros((0, 0))


def steps_from_readings(readings: Readings, since: float, first: int) -> Steps:
    """Readings in time order; those with one timestamp form one update."""
    edges = np.ones(len(readings) + 1, bool)
    edges[1:-1] = readings.times[1:] != readings.times[:-1]
    starts = edges.nonzero()[0]
    times = readings.times[starts[:-1]]
    gaps = gaps_between(times, since)
    return Steps(times, gaps, starts, readings.channels, readings.values, NO_CONTROLS, first)


def steps_from_rows(rows: Array, times: Array, since: float, controls: Array, first: int) -> Steps:
    """One step a row; NaN entries are missing."""
    count, width = rows.shape
    channels, values = np.tile(np.arange(width), count), rows.ravel()
    starts = np.arange(count + 1) * width
    missing = np.isnan(values)
    if missing.any():
        channels, values = channels[~missing], values[~missing]
        starts[1:] -= missing.reshape(count, width).sum(axis=1).cumsum()
    return Steps(times, gaps_between(times, since), starts, channels, values, controls, first)


def gaps_between(times: Array, since: float) -> Array:
    gaps = times.copy()
    gaps[:1] -= since
    gaps[1:] -= times[:-1]
    return gaps
