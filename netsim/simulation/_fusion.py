"""The fusion center, as a SimPy process. It sees delivered packets only."""

from collections.abc import Callable, Sequence

import numpy as np
import simpy

from .._core import SAME_INSTANT
from ..models import Readings
from ..network import Ledger, Process
from ._estimator import Estimator


class FusionCenter:
    def __init__(
        self,
        env: simpy.Environment,
        inbox: Ledger,
        unpack: Callable[[np.ndarray], Readings],
        estimators: Sequence[Estimator],
    ) -> None:
        self.env, self.inbox, self.unpack, self.estimators = env, inbox, unpack, estimators

    def fuse(self, times: np.ndarray, on_report: Callable[[float], None]) -> Process:
        for time in times.tolist():
            # A moment after the hour, so that a packet that arrives on it is in.
            yield self.env.timeout(time + SAME_INSTANT - self.env.now)
            readings, arrivals = self._collect()
            for estimator in self.estimators:
                estimator.report(time, readings, arrivals)
            on_report(time)

    def _collect(self) -> tuple[Readings, np.ndarray]:
        packets = self.inbox.collect(self.env.now)
        arrivals = np.array([time for time, _, _ in packets]).round(9)
        readings = self.unpack(np.array([row for _, _, rows in packets for row in rows], np.int64))
        # Every packet holds the same number of readings.
        return readings, arrivals.repeat(len(readings) // max(len(packets), 1))
