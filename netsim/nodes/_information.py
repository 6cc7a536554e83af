"""Readings as information about the position, and a filter that takes sums of it."""

from typing import Any

import numpy as np

from ..filters import Filter
from ..models import Gaussian, Readings
from ._rounds import predicted
from ._task import Task
from ._values import Reading

SUM = 5
"""The numbers in a sum: Ω_xx, Ω_xy, Ω_yy, q_x and q_y."""

_LEAST_VARIANCE = 1e-12  # an exact reading would carry infinite information


def information(task: Task, reading: Reading, place: np.ndarray) -> np.ndarray:
    """Ω = Hᵀ R⁻¹ H and q = Hᵀ R⁻¹ z, for the reading's tangent at `place`."""
    scalars = task.for_filter([reading])
    expected, slopes, variances = task.model.sensing.tangent(place, scalars.channels)
    weighted = slopes.T / np.maximum(variances, _LEAST_VARIANCE)
    matrix, vector = weighted @ slopes, weighted @ (scalars.values - expected + slopes @ place)
    return np.array([matrix[0, 0], matrix[0, 1], matrix[1, 1], *vector])


def as_readings(task: Task, sums: dict[float, np.ndarray]) -> Readings:
    """Sums by time, as readings on channels past the sensors', so that late ones are replayed."""
    channels = np.tile(task.model.outputs + np.arange(SUM), len(sums))
    return Readings(np.repeat(list(sums), SUM), channels, np.ravel(list(sums.values())))


class _WithSums(Filter):
    """Hands plain readings to `inner`, and adds the sums of `as_readings` to its belief."""

    inner: Filter

    def start(self, prior: Any = None, time: float = 0.0) -> Any:
        return self.inner.start(prior, time)

    def estimate(self, belief: Any, time: float) -> Any:
        return self.inner.estimate(belief, time)

    def advance(self, belief: Any, readings: Readings) -> Any:
        outputs = self._model().outputs
        for time in np.unique(readings.times[readings.channels >= outputs]).tolist():
            due, readings = readings.split(time)
            summed = due.channels >= outputs
            total = np.bincount(due.channels[summed] - outputs, due.values[summed])
            belief = self._added(self._plain(belief, due[~summed]), time, total)
        return self._plain(belief, readings)

    def _plain(self, belief: Any, readings: Readings) -> Any:
        return self.inner.advance(belief, readings) if len(readings) else belief

    def _added(self, belief: Any, time: float, total: np.ndarray) -> Any:
        if self.inner.is_searching(belief):  # the sink has restarted, but the nodes have not
            prior = self.inner.estimate(belief, time)
        else:
            prior = predicted(self._model(), belief, time)
        matrix, cross = total[[[0, 1], [1, 2]]], prior.covariance[:, :2]
        # (P⁻¹ + Ω)⁻¹ in a form that inverts neither P nor Ω.
        gain = np.linalg.solve(np.eye(2) + cross[:2] @ matrix, cross.T).T
        mean = prior.mean + gain @ (total[3:] - matrix @ prior.mean[:2])
        covariance = prior.covariance - gain @ matrix @ cross.T
        covariance[:, :2], covariance[:2] = gain, gain.T  # the same, without the cancellation
        return self.inner.start(Gaussian(mean, (covariance + covariance.T) / 2), time)


def taking_sums(task: Task) -> Filter:
    """The task's filter, made to take the readings of `as_readings` too."""
    return _WithSums(task.model, inner=task.filter)
