"""The fusion center, as a SimPy process. It sees delivered packets only."""

from collections.abc import Callable, Mapping, MutableMapping, Sequence
from itertools import pairwise

import numpy as np
import simpy

from .._core import SAME_INSTANT, InputError
from ..models import Readings
from ..network import Ledger, Process
from ..nodes import Estimate, Reading, Task
from ._estimator import Estimator

_REPORTS_AT_ONCE, _READINGS_AT_ONCE = 256, 20_000


class _Backlog:
    """One tag's readings in order of arrival. Report k has those up to `ends[k]`."""

    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self.arrivals: list[float] = []
        self.ends: list[int] = []


class FusionCenter:
    """Each report uses what had arrived by its time. The sums are done in bulk where they can wait.

    `estimators` lists each tag's. `awaited` holds the event of a tag's next estimate, if a program
    waits for it. With `repeats`, a reading may arrive twice, and is used once.
    """

    def __init__(
        self,
        env: simpy.Environment,
        inbox: Ledger,
        task: Task,
        estimators: Mapping[str, Sequence[Estimator]],
        awaited: MutableMapping[str, simpy.Event] | None = None,
        repeats: bool = False,
    ) -> None:
        self.env, self.inbox, self.task, self.estimators = env, inbox, task, estimators
        self._awaited = {} if awaited is None else awaited
        self._seen: set[tuple[object, ...]] | None = set() if repeats else None
        self._backlogs = {tag: _Backlog() for tag in estimators}

    def fuse(self, times: np.ndarray, on_report: Callable[[float], None]) -> Process:
        env, done, waiting = self.env, 0, 0
        for count, time in enumerate(times.tolist(), 1):
            # Just after the report's time, so that a packet that arrives exactly then is in.
            yield env.timeout(time + SAME_INSTANT - env.now)
            waiting += self._collect()
            is_full = count - done >= _REPORTS_AT_ONCE or waiting >= _READINGS_AT_ONCE
            if self._awaited or is_full or count == len(times):
                for tag in self.estimators:
                    self._work_off(tag, times[done:count], count - 1)
                done, waiting = count, 0
                on_report(time)

    def _collect(self) -> int:
        packets, backlogs = self.inbox.collect(self.env.now), self._backlogs
        if packets and not backlogs:
            raise InputError("program: it forwards readings, but `fuses` leaves no fusion center")
        for arrival, _, readings in packets:
            backlog = backlogs[readings[0].target]
            for reading in readings if self._seen is None else self._new(readings, self._seen):
                backlog.readings.append(reading)
                backlog.arrivals.append(arrival)
        for backlog in backlogs.values():
            backlog.ends.append(len(backlog.readings))
        return len(packets)

    @staticmethod
    def _new(readings: Sequence[Reading], seen: set[tuple[object, ...]]) -> list[Reading]:
        new = {reading[2:]: reading for reading in readings if reading[2:] not in seen}
        seen.update(new)
        return list(new.values())

    def _work_off(self, tag: str, times: np.ndarray, latest: int) -> None:
        backlog, self._backlogs[tag] = self._backlogs[tag], _Backlog()
        width, readings = self.task.model.sensing.width, self.task.for_filter(backlog.readings)
        arrivals, ends = np.round(backlog.arrivals, 9).repeat(width), np.array(backlog.ends) * width
        for estimator in self.estimators[tag]:
            self._hand_over(estimator, times, readings, arrivals, ends)
        if tag in self._awaited:
            first, newest = self.estimators[tag][0], backlog.readings[[0, *backlog.ends][-2] :]
            belief = first.means[latest].copy(), first.covariances[latest].copy()
            searching = first.tracker.filter.is_searching(first.tracker.belief)
            self._awaited.pop(tag).succeed(Estimate(float(times[-1]), *belief, newest, searching))

    @staticmethod
    def _hand_over(
        estimator: Estimator,
        times: np.ndarray,
        readings: Readings,
        arrivals: np.ndarray,
        ends: np.ndarray,
    ) -> None:
        for time, (begin, end) in zip(times.tolist(), pairwise([0, *ends.tolist()]), strict=True):
            estimator.report(time, readings[begin:end], arrivals[begin:end])
