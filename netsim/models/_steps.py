"""Readings, and their arrangement into the predict-then-update steps of a filter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import SAME_INSTANT
from .._numerics import Array, Indices, as_seconds

_ROUNDING = 2 * np.finfo(float).eps  # of a time that is a product or a sum of others
_LATEST = 1e18  # seconds; keeps the tolerance of an infinite time finite


def same_instant(times: Array | float) -> Array:
    """Seconds within which times count as equal. After some weeks, rounding exceeds the usual."""
    return np.maximum(SAME_INSTANT, _ROUNDING * np.minimum(np.abs(times), _LATEST))


@dataclass(frozen=True, slots=True, eq=False)
class Readings:
    """Scalar readings. Reading i is output `channels[i]` of the model's h at `times[i]`.

    Args:
        times: Seconds since the prior held, or timedeltas; shape (readings,).
        channels: Numbers from 0, of the same shape. An RSSI sensor has one channel.
        values: What was read, in the model's units; of the same shape.
    """

    times: Array
    channels: Indices
    values: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", as_seconds("times", self.times))
        object.__setattr__(self, "channels", np.ascontiguousarray(self.channels, np.int64))
        object.__setattr__(self, "values", np.ascontiguousarray(self.values, np.float64))
        if not len(self.times) == len(self.channels) == len(self.values):
            raise ValueError("times, channels and values must be equally long")

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: slice | np.ndarray) -> "Readings":
        return Readings(self.times[which], self.channels[which], self.values[which])

    def joined(self, *others: "Readings") -> "Readings":
        """These, followed by the others."""
        times = np.concatenate([part.times for part in (self, *others)])
        channels = np.concatenate([part.channels for part in (self, *others)])
        return Readings(times, channels, np.concatenate([part.values for part in (self, *others)]))

    def order(self) -> Indices:
        """By time and then channel, so that the order of arrival leaves no trace."""
        return (self.times + 1j * self.channels).argsort(kind="stable")

    def merged(self, *others: "Readings") -> "Readings":
        """All together, in `order`."""
        together = self.joined(*others)
        return together[together.order()]

    def split(self, time: float) -> tuple["Readings", "Readings"]:
        """Those up to and including `time`, and the rest. They must be in order."""
        count = self.times.searchsorted(time + same_instant(time), side="right")
        return self[:count], self[count:]


NO_READINGS = Readings(np.zeros(0), np.zeros(0, np.int64), np.zeros(0))
NO_CONTROLS = np.zeros((0, 0))


class Steps(NamedTuple):
    """Step k predicts across gaps[k], if positive, then uses readings starts[k]:starts[k + 1]."""

    times: Array
    gaps: Array
    starts: Indices
    channels: Indices
    values: Array
    controls: Array  # (steps, inputs), or size 0
    first: int  # how many steps came before this run
    offsets: Array = NO_READINGS.times  # each reading's time less its step's, or size 0
    repeats: Array = NO_READINGS.times  # a model's own steps in each gap; size 0 if one in each

    @classmethod
    def coasting(cls, times: Array, since: float, first: int) -> "Steps":
        """Steps with no readings."""
        starts, none = np.zeros(len(times) + 1, np.int64), NO_READINGS
        gaps = gaps_between(times, since)
        return cls(times, gaps, starts, none.channels, none.values, NO_CONTROLS, first)

    @classmethod
    def single(cls, time: float, since: float, readings: Readings, first: int) -> "Steps":
        """One step, with all of these readings."""
        times = np.array([time], float)
        gaps = np.array([time - since], float)
        starts = np.array([0, len(readings)], np.int64)
        return cls(times, gaps, starts, readings.channels, readings.values, NO_CONTROLS, first)

    def readings(self, step: int) -> tuple[Indices, Array]:
        span = slice(self.starts[step], self.starts[step + 1])
        return self.channels[span], self.values[span]


def window_numbers(times: Array, window: float) -> Array:
    """Window k holds the times in ((k − 1) · window, k · window]; the first also holds 0."""
    return np.maximum(np.ceil((times - same_instant(times)) / window), 1.0)


def steps_from_readings(
    readings: Readings, since: float, first: int, window: float = 0.0, breaks: Indices | None = None
) -> Steps:
    """Readings in time order. Those with one timestamp, or in one `window`, form one step.

    A window's step is at the mean of its timestamps. A step also begins at each of `breaks`.
    """
    stamps, offsets = readings.times, NO_READINGS.times
    labels = window_numbers(stamps, window) if window else stamps
    edges = np.ones(len(stamps) + 1, bool)
    edges[1:-1] = labels[1:] != labels[:-1]
    if breaks is not None:
        edges[breaks] = True
    starts = edges.nonzero()[0]
    times = stamps[starts[:-1]]
    if window and len(stamps):
        counts = starts[1:] - starts[:-1]
        times = times + np.add.reduceat(stamps - times.repeat(counts), starts[:-1]) / counts
        offsets = stamps - times.repeat(counts)
    gaps = gaps_between(times, since)
    return Steps(
        times, gaps, starts, readings.channels, readings.values, NO_CONTROLS, first, offsets
    )


def steps_from_rows(rows: Array, times: Array, since: float, controls: Array, first: int) -> Steps:
    """One step a row; NaN entries are missing."""
    count, width = rows.shape
    channels, values = np.arange(width)[None].repeat(count, axis=0).ravel(), rows.ravel()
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
