"""The record of what became of every packet."""

import heapq
import math
from array import array
from typing import Any

from .._vocabulary import Fate


class Ledger:
    """Packets are numbered as they are opened. The columns are compact, for runs of millions."""

    def __init__(self) -> None:
        self.fates = bytearray()
        self.hops, self.transmissions, self.arrivals = array("i"), array("i"), array("d")
        self._arriving: list[tuple[float, int, Any]] = []

    def open(self) -> int:
        self.fates.append(Fate.in_flight)
        self.hops.append(0)
        self.transmissions.append(0)
        self.arrivals.append(math.nan)
        return len(self.fates) - 1

    def deliver(self, packet: int, payload: Any, time: float) -> None:
        self.fates[packet], self.arrivals[packet] = Fate.delivered, time
        heapq.heappush(self._arriving, (time, packet, payload))

    def collect(self, time: float) -> list[tuple[float, int, Any]]:
        """(arrival time, packet, payload) of each packet new by `time`, in order of arrival."""
        arriving, arrived = self._arriving, []
        while arriving and arriving[0][0] <= time:
            arrived.append(heapq.heappop(arriving))
        return arrived
