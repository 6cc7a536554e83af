"""The record of what became of every packet."""

import heapq
import math
from array import array
from enum import IntEnum
from typing import Any


class Fate(IntEnum):
    in_flight = 0
    delivered = 1
    lost = 2
    no_route = 3
    queue_full = 4
    channel_busy = 5
    node_down = 6
    # These befall a sample before it reaches the network.
    dropout = 7
    unheard = 8
    suppressed = 9


NEVER_SENT = (Fate.dropout, Fate.unheard, Fate.suppressed)


class Ledger:
    """Packets are numbered as they are opened. The columns are compact, for runs of millions."""

    def __init__(self) -> None:
        self.fates = bytearray()
        self.hops, self.transmissions, self.arrivals = array("i"), array("i"), array("d")
        self._arriving: list[tuple[float, int, Any]] = []

    def open(self) -> int:
        self.fates.append(0)
        self.hops.append(0)
        self.transmissions.append(0)
        self.arrivals.append(math.nan)
        return len(self.fates) - 1

    def deliver(self, packet: int, payload: Any, time: float) -> None:
        self.fates[packet], self.arrivals[packet] = 1, time
        heapq.heappush(self._arriving, (time, packet, payload))

    def collect(self, time: float) -> list[tuple[float, int, Any]]:
        """(arrival time, packet, payload) of each packet new by `time`, in order of arrival."""
        arriving, arrived = self._arriving, []
        while arriving and arriving[0][0] <= time:
            arrived.append(heapq.heappop(arriving))
        return arrived
