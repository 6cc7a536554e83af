"""Which samples are in which estimates, when nodes send sums or beliefs in place of readings.

What a node knows is a state. Each use of a reading or a message makes a new state, which holds all
of the node's previous state and all that the reading or the message holds. Messages and reports
note the state that they were made in. No program can read any of this, and it costs no bytes.
"""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import Fate
from ._values import Reading

NOTHING = -1
"""The state of a node that has used no reading."""


@dataclass(slots=True)
class Carrier:
    """A message, as a vehicle for the `state` of its sender.

    Attributes:
        row: Its row among the network's messages; None until it has left its sender.
        fate: What became of it, if the network does not know: it is yet to leave, or never did.
        is_used: Whether any receiver has used it.
    """

    state: int
    row: int | None = None
    fate: Fate = Fate.in_flight
    is_used: bool = False


class Outcome(NamedTuple):
    """What became of one use of a reading.

    Attributes:
        arrived_at: When a sink first knew it, or a node that stood in for one; else infinite.
        read_at: The time of the first of the run's estimates to include it; else infinite.
        fate: `in_flight` if some node or message still holds it, or else how it ended.
    """

    reading: Reading
    arrived_at: float
    read_at: float
    fate: int


class Lineage:
    """The states of all nodes, numbered in the order in which they were made."""

    def __init__(self) -> None:
        self._previous = array("q")
        self._sources = array("q")  # the state in the message that was used, or NOTHING
        self._nodes = array("i")
        self._times = array("d")
        self._readings: dict[int, Reading] = {}
        self._carriers: list[Carrier] = []
        self._endings: list[tuple[int, Fate]] = []

    def __len__(self) -> int:
        return len(self._times)

    def add_reading(self, state: int, reading: Reading, node: int, time: float) -> int:
        """The state that follows from `state`, when `node` uses a reading."""
        self._readings[len(self._times)] = reading
        return self._add(state, NOTHING, node, time)

    def add_message(self, state: int, carrier: Carrier, node: int, time: float) -> int:
        """The state that follows from `state`, when `node` uses a message."""
        carrier.is_used = True
        return self._add(state, carrier.state, node, time)

    def _add(self, state: int, source: int, node: int, time: float) -> int:
        self._previous.append(state)
        self._sources.append(source)
        self._nodes.append(node)
        self._times.append(time)
        return len(self._times) - 1

    def carrier(self, state: int) -> Carrier | None:
        """For a message that a node sends in `state`; None if it would carry nothing."""
        if state == NOTHING:
            return None
        self._carriers.append(Carrier(state))
        return self._carriers[-1]

    def end(self, state: int, fate: Fate) -> None:
        """Note that a node has forgotten its state, or lost it."""
        if state != NOTHING:
            self._endings.append((state, fate))

    def outcomes(
        self,
        sinks: Sequence[int],
        reads: Iterable[tuple[int, float, float]],
        message_fates: Sequence[int],
    ) -> list[Outcome]:
        """Trace every reading forward, once the run is over.

        Args:
            sinks: The numbers of the nodes that are sinks.
            reads: For each of the run's estimates: the state of the report that it comes from,
                the time of that report, and its own time.
            message_fates: By row of the network's messages.
        """
        is_at_a_sink = np.isin(self._nodes, sinks)
        arrivals = np.where(is_at_a_sink, np.round(self._times, 9), np.inf).tolist()
        first_reads = [math.inf] * len(self)
        for state, reported_at, read_at in reads:
            if state != NOTHING:
                arrivals[state] = min(arrivals[state], reported_at)
                first_reads[state] = min(first_reads[state], read_at)
        fates = self._own_fates(message_fates)
        # A state is newer than those that it holds, so one pass from the newest reaches them all.
        newest_first = range(len(self))[::-1], self._previous[::-1], self._sources[::-1]
        for state, previous, source in zip(*newest_first, strict=True):
            arrival, first_read, fate = arrivals[state], first_reads[state], fates[state]
            for held in (previous, source):
                if held == NOTHING:
                    continue
                if arrival < arrivals[held]:
                    arrivals[held] = arrival
                if first_read < first_reads[held]:
                    first_reads[held] = first_read
                if fate < fates[held]:
                    fates[held] = fate
        return [
            Outcome(reading, arrivals[state], first_reads[state], fates[state])
            for state, reading in self._readings.items()
        ]

    def _own_fates(self, message_fates: Sequence[int]) -> list[int]:
        """Each state's fate, apart from the later states that hold it.

        Of several fates the lowest counts: `in_flight`, then the network's losses, and last
        `suppressed`, which says only that the node moved on.
        """
        was_left = np.isin(np.arange(len(self)), self._previous)
        fates: list[int] = np.where(was_left, Fate.suppressed, Fate.in_flight).tolist()
        for state, fate in self._endings:
            fates[state] = fate
        delivered = Fate.delivered  # looking it up costs more than the rest of the loop
        for carrier in self._carriers:
            if not carrier.is_used:
                outcome = carrier.fate if carrier.row is None else message_fates[carrier.row]
                if outcome == delivered:
                    outcome = Fate.in_flight  # it waits at its receiver
                fates[carrier.state] = min(fates[carrier.state], outcome)
        return fates
