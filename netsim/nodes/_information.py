"""Readings as information about the states that they read, and a filter that takes sums of it.

A sum is a matrix [Ω q] with a row for each of `task.states_read`.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic.json_schema import SkipJsonSchema

from ..filters import Filter, InformationOf, with_information
from ..models import Readings, Sensing
from ._task import Task
from ._values import Belief, Reading

_LEAST_VARIANCE = 1e-12  # an exact reading would carry infinite information


def whitening(sensing: Sensing, channels: np.ndarray) -> np.ndarray:
    """W such that Wᵀ W = R⁻¹, for the noise on one sensor's channels."""
    variances, directions = np.linalg.eigh(sensing.covariance(channels))
    return (directions / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))).T


def tangent(
    sensing: Sensing, point: np.ndarray, channels: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Expected values, slopes and variances at `point`, which holds only the states read."""
    return (sensing.tangent if sensing.locates else sensing.linearise)(point, channels)


class Informant:
    """Turns one sensor's readings into sums."""

    def __init__(self, task: Task, sensor: str) -> None:
        self._task = task
        self._channels = task.channels(sensor)
        self._has_fixed_channels = not task.model.sensing.references.any()

    def can_sum(self, value: Any) -> bool:
        """Whether it has a number for each channel, unlike "not heard" and some logged samples."""
        if isinstance(value, tuple):
            return self._has_fixed_channels and all(map(math.isfinite, value))
        return self._has_fixed_channels and math.isfinite(value)

    @cached_property
    def sum_of(self) -> InformationOf:
        """Takes a reading's value, and the point at which to linearise it."""
        sensing = self._task.model.sensing
        equation = sensing.on_position if sensing.locates else sensing.on_state
        states = len(self._task.states_read)
        return InformationOf(equation, states, self._channels, whitening(sensing, self._channels))


class Chooser:
    """Picks the sensors that would tell most.

    Args:
        sensing: All sensors.
        rates: How many readings each gives between two choices, up to 1.
    """

    def __init__(self, sensing: Sensing, rates: np.ndarray) -> None:
        self._sensing = sensing
        # Every sensor is padded to the greatest width, so that all are handled in one array.
        width = sensing.width
        self._channels = np.zeros((len(rates), width), np.int64)
        self._whitenings = np.zeros((len(rates), width, width))
        for sensor, (first, end) in enumerate(pairwise(sensing.first_channels.tolist())):
            own = slice(end - first)
            channels = self._channels[sensor, own] = np.arange(first, end)
            self._whitenings[sensor, own, own] = whitening(sensing, channels)
        self._whitenings *= np.sqrt(rates)[:, None, None]

    def most_informative(
        self, point: np.ndarray, spread: np.ndarray, count: int, barred: np.ndarray
    ) -> dict[int, float]:
        """Sensors' numbers in order of choice, each with the nats that it adds to those before.

        `point` and `spread` are the mean and the covariance of the states that are read.
        """
        rows = self._whitenings @ tangent(self._sensing, point)[1][self._channels]
        informations = rows.swapaxes(1, 2) @ rows
        chosen: dict[int, float] = {}
        for _ in range(min(count, int((~barred).sum()))):
            shrinkings = np.eye(len(point)) + spread @ informations
            gains = np.where(barred, -1.0, np.linalg.slogdet(shrinkings)[1] / 2)
            gains[list(chosen)] = -1.0
            best = int(gains.argmax())
            chosen[best] = float(gains[best])
            spread = np.linalg.solve(shrinkings[best], spread)  # as if that sensor had answered
        return chosen


def course_from(task: Task, state: np.ndarray, start: float) -> Callable[[float], np.ndarray]:
    """The states that sensors read, by the time. A position goes straight on from `start`."""
    if task.model.sensing.locates:
        place, velocity = task.model.motion.kinematics(state[None]).reshape(2, -1)
        return lambda time: place + velocity * (time - start)

    @lru_cache(1)  # nodes that sample together all ask for the same
    def moved(time: float) -> np.ndarray:
        F, _, offset = task.transition(start, max(start, time), state)
        return F @ state + offset

    return moved


class Arrivals:
    """Gathers sums and readings for a `Tracker`, which takes many at once much faster.

    A sum becomes readings on channels past the sensors', so that a late one is replayed too.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        rows = len(task.states_read)
        self._channels = task.model.outputs + np.arange(rows * (rows + 1))
        self._sums: list[tuple[float, float, np.ndarray]] = []  # arrival, time and sum
        self._readings: list[tuple[float, Reading]] = []

    def add(
        self, now: float, sums: Iterable[tuple[float, np.ndarray]], readings: Iterable[Reading]
    ) -> None:
        self._sums += [(now, time, total) for time, total in sums]
        self._readings += [(now, reading) for reading in readings]

    def take(self) -> tuple[Readings, np.ndarray]:
        """All since the last call, and the time at which each of their values arrived."""
        entries = len(self._channels)
        stamps = np.array([each[:2] for each in self._sums]).reshape(-1, 2)
        arrivals, times = stamps.T.repeat(entries, axis=1)
        channels = self._channels[None].repeat(len(stamps), axis=0).ravel()
        taken = Readings(times, channels, np.array([each[2] for each in self._sums]).ravel())
        if self._readings:
            arrived_at, whole = zip(*self._readings, strict=True)
            taken = taken.joined(self._task.for_filter(whole))
            arrivals = np.concatenate([arrivals, np.repeat(arrived_at, self._task.widths(whole))])
        self._sums = []
        self._readings = []
        return taken, arrivals


class _WithSums(Filter):
    """Hands plain readings to `inner`, and adds the sums of `Arrivals` to its belief."""

    inner: Filter
    task: SkipJsonSchema[Any]

    def start(self, prior: Any = None, time: float = 0.0) -> Any:
        return self.inner.start(prior, time)

    def estimate(self, belief: Any, time: float) -> Any:
        return self.inner.estimate(belief, time)

    def advance(self, belief: Any, readings: Readings) -> Any:
        outputs = self._model().outputs
        is_sum = readings.channels >= outputs
        plain = readings[~is_sum]
        sums = readings[is_sum]
        for time in sorted(set(sums.times.tolist())):
            if len(plain):
                due, plain = plain.split(time)
                belief = self._plain(belief, due)
            own = sums.times == time
            total = np.bincount(sums.channels[own] - outputs, sums.values[own])
            belief = self._added(belief, time, total)
        return self._plain(belief, plain)

    def _plain(self, belief: Any, readings: Readings) -> Any:
        return self.inner.advance(belief, readings) if len(readings) else belief

    def _added(self, belief: Any, time: float, total: np.ndarray) -> Any:
        if self.inner.is_searching(belief):  # the sink has restarted, but the nodes have not
            prior = self.inner.estimate(belief, time)
        else:
            prior = self.task.predicted(belief, time)
        read = np.array(self.task.states_read)
        moments = with_information(prior.mean, prior.covariance, read, total.reshape(len(read), -1))
        return self.inner.start(Belief(*moments, time), time)  # type: ignore[arg-type]


def taking_sums(task: Task) -> Filter:
    """The task's filter, made to take the readings of `Arrivals` too."""
    return _WithSums(task.model, inner=task.filter, task=task)
