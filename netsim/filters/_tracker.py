"""Running a filter on readings that arrive late and out of order.

The policy decides which readings count and under what timestamp. One mechanism then serves every
policy and every filter: go back to a kept belief, and advance again.
"""

import math
from collections import deque
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import SAME_INSTANT
from .._numerics import Array
from ..models import NO_READINGS, Model, Readings, Steps
from ._base import Filter, Moments
from ._kalman import predictor_for, smooth_in_place
from ._rules import TANGENT

Late = Literal["replay", "buffer", "drop", "as_current"]


class _Stretch(NamedTuple):
    """The readings stamped up to `end` since the stretch before, and the belief after them."""

    end: float
    readings: Readings
    belief: Any


class Tracker:
    """Feed it readings with `receive`, and ask it for an `estimate`, as time goes on.

    `late` says what happens to a reading older than the newest one used:

    - `replay` puts it in its place, so the result is that of in-order filtering.
    - `buffer` holds every reading until it is `lag` old, and discards those that miss their turn.
    - `drop` discards it.
    - `as_current` uses it as if it had been taken on arrival.

    Readings older than `horizon` on arrival are discarded, which bounds the memory.
    """

    def __init__(
        self, filter: Filter, late: Late = "replay", horizon: float = 30.0, lag: float = 1.0
    ) -> None:
        if late not in ("replay", "buffer", "drop", "as_current"):
            raise ValueError(f"late must be replay, buffer, drop or as_current, not {late!r}")
        if not (horizon >= 0 and lag >= 0):
            raise ValueError("horizon and lag must not be negative")
        self.filter, self.late, self.horizon = filter, late, horizon
        self.lag = lag if late == "buffer" else 0.0
        self.used = self.discarded = self.too_old = 0
        self.diagnostics: dict[str, float] = {}  # of the latest stretch, if it changed
        self._history = deque([_Stretch(-math.inf, NO_READINGS, filter.start())])
        self._waiting = NO_READINGS
        self._newest = -math.inf
        self._now = 0.0

    @property
    def belief(self) -> Any:
        return self._history[-1].belief

    @property
    def newest_used(self) -> float:
        """The latest timestamp that the belief includes; −inf before the first."""
        times = self._history[-1].readings.times
        return float(times[-1]) if len(times) else -math.inf

    def receive(self, readings: Readings, arrived_at: ArrayLike) -> None:
        """Take readings in their order of arrival, with one arrival time or one for each."""
        if not len(readings):
            return
        arrivals = np.maximum(arrived_at, np.full(len(readings), self._now))
        if not math.isfinite(arrivals.sum() + readings.times.sum()):
            raise ValueError("readings.times and arrived_at must be finite")
        unusable = ~(readings.values < np.inf)
        if self.filter.model is None or not self.filter.model.censored:
            unusable |= readings.values == -np.inf
        too_old = arrivals - readings.times > self.horizon + SAME_INSTANT
        if (unwanted := unusable | too_old).any():
            self.too_old += int(np.count_nonzero(too_old & ~unusable))
            readings, arrivals = readings[~unwanted], arrivals[~unwanted]
        if readings.times.min(initial=0.0) < 0:  # a slow clock; the prior holds at time 0
            readings = Readings(readings.times.clip(0), readings.channels, readings.values)
        admitted = self._admit(readings, arrivals)
        self.discarded += len(readings) - len(admitted)
        self._waiting = self._waiting.merged(admitted)

    def estimate(self, time: float) -> Moments:
        """The state at `time`, from what has been received. Times must not go back."""
        if not time >= self._now:
            raise ValueError(f"time {time} is before the previous estimate's, {self._now}")
        self._now, self.diagnostics = time, {}
        due, self._waiting = self._waiting.split(time - self.lag)
        if len(due):
            self.used += len(due)
            self._replay(due, time - self.lag)
            self.diagnostics = getattr(self.belief, "diagnostics", {})
        history = self._history
        while len(history) > 1 and history[1].end < time - max(self.horizon, self.lag) - 1e-6:
            history.popleft()
        return self.filter.estimate(self.belief, time)

    def _admit(self, readings: Readings, arrivals: Array) -> Readings:
        if self.late == "replay" or not len(readings):
            return readings
        if self.late == "buffer":
            return readings[readings.times >= self.newest_used]
        if self.late == "drop":
            newest = np.maximum(np.maximum.accumulate(readings.times), self._newest)
            self._newest = newest[-1]
            return readings[readings.times >= newest]
        stamps = []
        for stamp, arrival in zip(readings.times.tolist(), arrivals.tolist(), strict=True):
            self._newest = stamp if stamp >= self._newest else max(arrival, self._newest)
            stamps.append(self._newest)
        return Readings(np.array(stamps), readings.channels, readings.values)

    def _replay(self, readings: Readings, end: float) -> None:
        history, earliest, undone = self._history, readings.times[0], []
        while history[-1].end + SAME_INSTANT >= earliest:
            undone.append(history.pop())
        if undone:
            readings = readings.merged(*(stretch.readings for stretch in undone))
        for boundary in [stretch.end for stretch in reversed(undone)] + [end]:
            stretch, readings = readings.split(boundary)
            if len(stretch):
                belief = self.filter.advance(history[-1].belief, stretch)
                history.append(_Stretch(boundary, stretch, belief))


def smooth_estimates(
    model: Model, times: Array, means: Array, covariances: Array
) -> tuple[Array, Array]:
    """Smooth any filter's estimates by the Rauch-Tung-Striebel recursion on their moments.

    This is exact for a Kalman filter whose readings fall on `times`. Otherwise it treats the
    readings since one estimate as if they bore on the next alone, which suits short gaps.
    """
    steps = Steps.coasting(np.array(times, float), 0.0, 0)
    means, covariances = np.array(means, order="C"), np.array(covariances, order="C")
    predictor = predictor_for(model.transition(steps), TANGENT, means.shape[1])
    smooth_in_place(predictor, steps.gaps, means, covariances)
    return means, covariances
