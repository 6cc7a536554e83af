"""Running a filter on readings that arrive late and out of order.

The policy decides which readings count, and under what timestamp. One mechanism then serves every
policy and every filter: the `History` goes back to a kept belief, and advances again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core import warn
from ..._numerics import Array, Indices, Mask, as_seconds
from ...models import NO_READINGS, Readings, same_instant, window_numbers
from .._base import Filter, Moments
from .._bayes import CALENDAR
from ._history import History

Late = Literal["replay", "buffer", "drop", "as_current"]

_SLACK = 1e-6  # seconds of history beyond the horizon, so that rounding never cuts it short
_NONE = np.zeros(0, np.int64)


class _Admission(NamedTuple):
    """What the policy made of some readings.

    Each array of indices has an entry for each reading of its kind: the number of the first
    estimate after its arrival.
    """

    readings: Readings = NO_READINGS  # those admitted, under the timestamps that the filter sees
    admitted: Indices = _NONE
    too_old: Indices = _NONE
    discarded: Indices = _NONE
    ignored: Indices = _NONE


class Tracker:
    """Feed it readings with `receive`, and ask it for an `estimate`, as time goes on.

    The filter's prior holds at time 0. If times start years later, as Unix times do, it holds at
    the earliest time given instead, and the tracker warns of that.

    Args:
        filter: Any filter, with its model.
        late: What happens to a reading older than the newest one used.
            `replay` puts it in its place, so the result is that of in-order filtering.
            `buffer` holds every reading until it is `lag` old, and discards those that miss
            their turn. `drop` discards it. `as_current` uses it as if it had been taken on arrival.
        horizon: Readings more than this many seconds old on arrival are not used, which bounds
            the memory.
        lag: How long `buffer` holds a reading, in seconds.
        counted: Which channels the tallies below count, such as the first of each sensor.
            Default: all.

    Attributes:
        belief: The filter's belief after every reading that has been used.
        used, discarded, too_old: How many readings have met each fate.
        ignored: How many held no value that the model can use, such as a report of not hearing.
        waiting: How many are not due yet: in the `buffer`, or stamped after the latest estimate.
        diagnostics: Those of the belief, if the latest estimate changed it.
    """

    def __init__(
        self,
        filter: Filter,
        late: Late = "replay",
        horizon: float = 30.0,
        lag: float = 1.0,
        *,
        counted: Mask | None = None,
    ) -> None:
        if late not in ("replay", "buffer", "drop", "as_current"):
            raise ValueError(f"late must be replay, buffer, drop or as_current, not {late!r}")
        if not (horizon >= 0 and lag >= 0):
            raise ValueError("horizon and lag must not be negative")
        self.filter = filter
        self.late = late
        self.horizon = horizon
        self.lag = lag if late == "buffer" else 0.0
        self.used = self.discarded = self.too_old = self.ignored = self.waiting = 0
        self.diagnostics: dict[str, float] = {}
        self.belief: Any = filter.start()
        self._window = filter.step_window()
        self._counted = counted
        self._history = History(filter, self.belief)
        self._waiting = NO_READINGS  # admitted, but not yet used
        self._newest_admitted = -math.inf
        self._now = 0.0  # the time of the latest estimate
        self._prior = self.belief
        self._prior_time = math.inf  # until a time has been given

    @property
    def newest_used(self) -> float:
        """The latest timestamp that the belief includes."""
        return self._history.newest

    def receive(self, readings: Readings, arrived_at: ArrayLike) -> None:
        """Take readings in their order of arrival, with one arrival time or one for each."""
        if not len(readings):
            return
        fates = self._admit(readings, arrived_at, np.zeros(len(readings), np.int64), np.zeros(0))
        self.too_old += len(fates.too_old)
        self.discarded += len(fates.discarded)
        self.ignored += len(fates.ignored)
        self.waiting += int(self._are_counted(fates.readings).sum())
        self._waiting = self._waiting.joined(fates.readings)

    def estimate(self, time: float) -> Moments:
        """The state at `time` in seconds, from what has been received. Times must not go back."""
        (estimate,) = self.follow([time], NO_READINGS, 0.0, [0])
        return estimate

    def follow(
        self, times: ArrayLike, readings: Readings, arrived_at: ArrayLike, counts: ArrayLike
    ) -> Iterator[Moments]:
        """Many rounds of `receive` and `estimate` at once, which is several times as fast.

        Yields an estimate for each of `times`, and must be read to its end. The first `counts[k]`
        of `readings` have been received by `times[k]`.
        """
        times = as_seconds("times", times)
        counts = np.asarray(counts, np.int64)
        self._check_rounds(times, counts, len(readings))
        fates = _Admission()
        if len(readings):
            rounds = np.arange(len(times)).repeat(np.diff(counts, prepend=0))
            fates = self._admit(readings, arrived_at, rounds, times)

        new = self._waiting.joined(fates.readings)
        received = np.concatenate([np.zeros(len(self._waiting), np.int64), fates.admitted])
        due = self._due(new, received, times)
        is_due = due < len(times)
        self._waiting = new[~is_due]
        self._date_prior(min(times[0], new.times.min(initial=math.inf)))

        is_counted = self._are_counted(new)
        tallies = zip(
            _running_total(self.used, received[is_counted], len(times)),
            _running_total(self.used, due[is_counted], len(times)),
            _running_total(self.discarded, fates.discarded, len(times)),
            _running_total(self.too_old, fates.too_old, len(times)),
            _running_total(self.ignored, fates.ignored, len(times)),
            strict=True,
        )
        keep_from = times[-1] - max(self.horizon, self.lag) - _SLACK
        cutoffs = self._cutoffs(times)
        replay = self._history.replay(times, cutoffs, new[is_due], due[is_due], keep_from)
        for belief, estimate in replay:
            admitted, used, self.discarded, self.too_old, self.ignored = next(tallies)
            self.belief = belief
            self.diagnostics = getattr(belief, "diagnostics", {}) if used > self.used else {}
            self.waiting = admitted - used
            self.used = used
            yield estimate
        self._now = float(times[-1])

    def _check_rounds(self, times: Array, counts: Indices, readings: int) -> None:
        before = np.concatenate([[self._now], times[:-1]])
        if not (ordered := times >= before).all():
            k = ordered.argmin()
            raise ValueError(f"time {times[k]} is before the previous estimate's, {before[k]}")
        if counts.shape != times.shape or counts[-1] != readings:
            raise ValueError("counts must have an entry for each time, and end with every reading")

    def _cutoffs(self, times: Array) -> Array:
        """Where each estimate's last stretch ends. It never splits a window of the filter's."""
        cutoffs = times - self.lag
        return window_numbers(cutoffs, self._window) * self._window if self._window else cutoffs

    def _date_prior(self, earliest: float) -> None:
        """Start at `earliest` if it is a date, since no prior outlasts the years before it.

        A late reading may be earlier still, so the start moves back for as long as it is kept.
        """
        beliefs = self._history.beliefs
        if earliest >= self._prior_time or beliefs[0] is not self._prior:
            return
        if self._prior_time == math.inf:
            if earliest < CALENDAR:
                self._prior_time = -math.inf
                return
            warn(
                f"times start at {earliest:.0f} s, so the prior is taken to hold then, and not at "
                "time 0. Subtract the time that the prior is of to say otherwise"
            )
        prior = self.filter.start(None, float(earliest))
        beliefs[:] = [prior if kept is self._prior else kept for kept in beliefs]
        self._prior = prior
        self._prior_time = earliest

    def _are_counted(self, readings: Readings) -> Mask:
        """Which of these readings the tallies count."""
        if self._counted is None:
            return np.ones(len(readings), bool)
        return self._counted[readings.channels]

    def _due(self, readings: Readings, received: Indices, times: Array) -> Indices:
        """The first estimate to use each reading; one past the last if it must wait."""
        newest = times - self.lag + same_instant(times)
        return np.maximum(received, newest.searchsorted(readings.times))

    def _admit(
        self, readings: Readings, arrived_at: ArrayLike, rounds: Indices, times: Array
    ) -> _Admission:
        """Apply the policy. Reading i is received just before the estimate for times[rounds[i]]."""
        previous_estimate = np.concatenate([[self._now], times])[rounds]
        arrivals = np.maximum(as_seconds("arrived_at", arrived_at), previous_estimate)
        if not math.isfinite(arrivals.sum() + readings.times.sum()):
            raise ValueError("readings.times and arrived_at must be finite")

        usable = readings.values < np.inf
        if self.filter.model is None or not self.filter.model.censored:
            usable &= readings.values > -np.inf
        fresh = arrivals - readings.times <= self.horizon + same_instant(arrivals)
        is_counted = self._are_counted(readings)
        too_old = rounds[usable & ~fresh & is_counted]
        ignored = rounds[~usable & is_counted]
        if not (wanted := usable & fresh).all():
            readings = readings[wanted]
            arrivals = arrivals[wanted]
            rounds = rounds[wanted]

        stamps = np.maximum(readings.times, 0.0)  # a slow clock; the prior holds at time 0
        if self.late == "as_current":
            stamps = self._restamped(stamps, arrivals)
        readings = Readings(stamps, readings.channels, readings.values)
        if self.late in ("replay", "as_current") or not len(readings):
            return _Admission(readings, rounds, too_old, _NONE, ignored)

        in_time = stamps >= self._oldest_allowed(readings, rounds, times)
        discarded = rounds[~in_time & self._are_counted(readings)]
        return _Admission(readings[in_time], rounds[in_time], too_old, discarded, ignored)

    def _restamped(self, stamps: Array, arrivals: Array) -> Array:
        """Under `as_current`, a reading that is out of order takes the time of its arrival."""
        newest = self._newest_admitted
        restamped = []
        for stamp, arrival in zip(stamps.tolist(), arrivals.tolist(), strict=True):
            newest = stamp if stamp >= newest else max(arrival, newest)
            restamped.append(newest)
        self._newest_admitted = newest
        return np.array(restamped, float)

    def _oldest_allowed(self, readings: Readings, rounds: Indices, times: Array) -> Array:
        """For each reading, the timestamp under which `drop` or `buffer` discards it."""
        if self.late == "drop":  # the newest that has arrived
            newest = np.maximum(np.maximum.accumulate(readings.times), self._newest_admitted)
            self._newest_admitted = newest[-1]
            return newest
        # Under `buffer`, the newest that an earlier estimate has used.
        used_before = np.full(len(times) + 2, self.newest_used)
        for some, received in ((self._waiting, np.zeros(1, np.int64)), (readings, rounds)):
            np.maximum.at(used_before, self._due(some, received, times) + 1, some.times)
        return np.maximum.accumulate(used_before)[rounds]


def _running_total(start: int, rounds: Indices, count: int) -> list[int]:
    """A tally after each of `count` estimates, given the estimate at which each reading counts."""
    if not len(rounds):
        return [start] * count
    return (start + np.bincount(rounds, minlength=count)[:count].cumsum()).tolist()
