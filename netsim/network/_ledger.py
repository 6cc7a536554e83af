"""The records of what became of every packet, message and try."""

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._core import Fate, Limits

# Looking up an enum's member costs as much as the rest of an entry.
_IN_FLIGHT, _DELIVERED, _LOST = map(int, (Fate.in_flight, Fate.delivered, Fate.lost))
EVERYONE = -1
"""The receiver of a broadcast."""
ANY_SINK = -2
"""The receiver of a packet for the fusion center."""


class Journeys:
    """Rows are numbered as they are opened. The columns are compact, for runs of millions."""

    def __init__(self) -> None:
        self.fates = bytearray()
        self.hops = array("i")
        self.transmissions = array("i")
        self.arrivals = array("d")

    def __len__(self) -> int:
        return len(self.fates)

    def open(self) -> int:
        """Enter a journey that is yet to come."""
        self.fates.append(_IN_FLIGHT)
        self.hops.append(0)
        self.transmissions.append(0)
        self.arrivals.append(math.nan)
        return len(self.fates) - 1


class Ledger(Journeys):
    """The packets for the fusion center, with the payloads that it has yet to collect."""

    def __init__(self) -> None:
        super().__init__()
        self._uncollected: dict[int, Any] = {}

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
            self._uncollected[packet] = payload
        return packet

    def deliver(self, packet: int, payload: Any, time: float) -> bool:
        """Enter an arrival at a sink, and say if it is the first. The earliest time counts."""
        if self.fates[packet] == _DELIVERED:
            self.arrivals[packet] = min(self.arrivals[packet], time)
            return False
        self.fates[packet] = _DELIVERED
        self.arrivals[packet] = time
        self._uncollected[packet] = payload
        return True

    def collect(self, time: float) -> tuple[np.ndarray, list[Any]]:
        """The arrival times and the payloads of the packets new by `time`, in order of arrival."""
        packets = np.fromiter(self._uncollected, np.int64, len(self._uncollected))
        times = np.asarray(self.arrivals)[packets]
        order = np.lexsort((packets, times))[: np.count_nonzero(times <= time)]
        return times[order], list(map(self._uncollected.pop, packets[order].tolist()))


class Messages(Journeys):
    """The unicasts and broadcasts. A broadcast is delivered once its first neighbour hears it."""

    def __init__(self) -> None:
        super().__init__()
        self._times = array("d")
        self._sizes = array("q")
        self._senders = array("i")
        self._receivers = array("i")
        self.heard = array("i")  # by how many receivers
        self._hearers = array("i")  # of all broadcasts, one group after another
        self._heard_broadcasts = array("i")  # with the next two, an entry for each such group
        self._hearers_at_once = array("i")
        self._heard_at = array("d")

    def enter(self, time: float, sender: int, receiver: int, size: int) -> int:
        """Enter a message that is being sent, and return its row."""
        self._sizes.append(size)
        self._times.append(time)
        self._senders.append(sender)
        self._receivers.append(receiver)
        self.heard.append(0)
        return self.open()

    def sendings(self) -> Iterator[tuple[float, int, int | None]]:
        """Each message's time, sender and receiver, which is None for a broadcast."""
        receivers = (None if each == EVERYONE else each for each in self._receivers)
        return zip(self._times, self._senders, receivers, strict=True)

    def hear(self, message: int, receivers: Sequence[int], time: float) -> None:
        """Enter its arrival at one or more receivers."""
        if not self.heard[message]:
            self.fates[message] = _DELIVERED
            self.arrivals[message] = time
        self.heard[message] += len(receivers)
        if self._receivers[message] == EVERYONE:
            self._hearers.extend(receivers)
            self._heard_broadcasts.append(message)
            self._hearers_at_once.append(len(receivers))
            self._heard_at.append(time)

    def hearings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each time that a node heard a broadcast: the message's row, the node and the time."""
        counts = np.array(self._hearers_at_once)
        rows = np.array(self._heard_broadcasts, int).repeat(counts)
        return rows, np.array(self._hearers), np.array(self._heard_at).repeat(counts)

    def receptions(self, names: Sequence[str]) -> dict[str, Any]:
        rows, nodes, times = self.hearings()
        return {"message": rows, "time": times.round(9), "node": np.array(names, object)[nodes]}

    def columns(self, names: Sequence[str]) -> dict[str, Any]:
        named = np.array([*names, ""], object)  # EVERYONE picks the last
        return {
            "time": np.array(self._times).round(9),
            "sender": named[np.array(self._senders)],
            "receiver": named[np.array(self._receivers)],
            "size": np.array(self._sizes),
            "transmissions": np.array(self.transmissions, int),
            "arrived_at": np.array(self.arrivals).round(9),
            "heard": np.array(self.heard, int),
            "fate": np.array([fate.name for fate in Fate], object)[np.array(self.fates)],
        }


class TransmissionLog:
    """Each try on each link."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._most = limits.samples
        self._times = array("d")
        self._senders = array("i")
        self._receivers = array("i")
        self._received = bytearray()

    def add(self, time: float, sender: int, receiver: int, received: bool) -> None:
        self._times.append(time)
        self._senders.append(sender)
        self._receivers.append(receiver)
        self._received.append(received)
        if len(self._times) > self._most:
            self._limits.check("samples", len(self._times), "network.log_transmissions")

    def columns(self, names: Sequence[str]) -> dict[str, Any]:
        times = np.array(self._times).round(9)
        named = np.array(names, object)
        order = times.argsort(kind="stable")
        return {
            "time": times[order],
            "sender": named[np.array(self._senders)[order]],
            "receiver": named[np.array(self._receivers)[order]],
            "received": np.array(self._received, bool)[order],
        }
