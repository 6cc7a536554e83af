"""The record of what became of every packet."""

import heapq
import math
from array import array
from typing import Any

from .._core import Fate

# Looking up an enum's member costs as much as the rest of an entry.
_IN_FLIGHT, _DELIVERED, _LOST = map(int, (Fate.in_flight, Fate.delivered, Fate.lost))


class Ledger:
    """Packets are numbered as they are opened. The columns are compact, for runs of millions."""

    def __init__(self) -> None:
        self.fates = bytearray()
        self.hops, self.transmissions, self.arrivals = array("i"), array("i"), array("d")
        self._arriving: list[tuple[float, int, Any]] = []

    def open(self) -> int:
        """Enter a packet whose journey is yet to come."""
        self.fates.append(_IN_FLIGHT)
        self.hops.append(0)
        self.transmissions.append(0)
        self.arrivals.append(math.nan)
        return len(self.fates) - 1

    def record(self, payload: Any, hops: int, transmissions: int, arrival: float | None) -> int:
        """Enter a packet's whole journey. With no arrival, it was lost."""
        packet = len(self.fates)
        self.hops.append(hops)
        self.transmissions.append(transmissions)
        if arrival is None:
            self.fates.append(_LOST)
            self.arrivals.append(math.nan)
        else:
            self.fates.append(_DELIVERED)
            self.arrivals.append(arrival)
            heapq.heappush(self._arriving, (arrival, packet, payload))
        return packet

    def deliver(self, packet: int, payload: Any, time: float) -> None:
        self.fates[packet], self.arrivals[packet] = _DELIVERED, time
        heapq.heappush(self._arriving, (time, packet, payload))

    def collect(self, time: float) -> list[tuple[float, int, Any]]:
        """(arrival time, packet, payload) of each packet new by `time`, in order of arrival."""
        arriving, arrived = self._arriving, []
        while arriving and arriving[0][0] <= time:
            arrived.append(heapq.heappop(arriving))
        return arrived
