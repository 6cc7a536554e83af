"""Which samples are in which estimates, when nodes send sums or beliefs in place of readings.

What a node knows is a state. Each use of a reading or a message makes a new state, which holds all
of the node's previous state and all that the reading or the message holds. Messages and reports
note the state that they were made in. No program can read any of this, and it costs no bytes.
"""

from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._core import Fate
from .._numerics import hand_minima_back
from ._values import Reading

NOTHING = -1
"""The state of a node that has used no reading."""

# Rows that stand for a message that the network does not know.
_YET_TO_LEAVE = -1
_NEVER_LEFT = -2


class Outcomes(NamedTuple):
    """What became of the readings, with an entry for each time that a node used one.

    Attributes:
        arrived_at: When a sink first knew it, or a node that stood in for one; else infinite.
        read_at: The time of the first of the run's estimates to include it; else infinite.
        fates: `in_flight` if some node or message still holds it, or else how it ended.
    """

    readings: list[Reading]
    arrived_at: np.ndarray
    read_at: np.ndarray
    fates: np.ndarray


class Lineage:
    """The states of all nodes, numbered in the order in which they were made.

    A message that holds a state is that state's carrier. Carriers have numbers of their own.
    """

    def __init__(self) -> None:
        # By state:
        self._previous = array("q")
        self._used = array("q")  # the carrier that it took in, or NOTHING if that was a reading
        self._nodes = array("i")
        self._times = array("d")
        self._readings: list[Reading] = []  # of those states that took one in
        # By carrier:
        self._carried = array("q")  # its state
        self._rows = array("q")  # among the network's messages
        self._endings: dict[int, int] = {}  # the fates of states that nodes have forgotten or lost

    def __len__(self) -> int:
        return len(self._times)

    def add_reading(self, state: int, reading: Reading, node: int, time: float) -> int:
        """The state that follows from `state`, when `node` uses a reading."""
        self._readings.append(reading)
        return self.add_message(state, NOTHING, node, time)

    def add_message(self, state: int, carrier: int, node: int, time: float) -> int:
        """The state that follows from `state`, when `node` uses a message."""
        self._previous.append(state)
        self._used.append(carrier)
        self._nodes.append(node)
        self._times.append(time)
        return len(self._times) - 1

    def carrier(self, state: int) -> int | None:
        """For a message that a node sends in `state`; None if it would carry nothing."""
        if state == NOTHING:
            return None
        self._carried.append(state)
        self._rows.append(_YET_TO_LEAVE)
        return len(self._rows) - 1

    def note_sent(self, carrier: int, row: int | None) -> None:
        """Its row among the network's messages; None if its sender failed before it could leave."""
        self._rows[carrier] = _NEVER_LEFT if row is None else row

    def end(self, state: int, fate: int) -> None:
        """Note that a node has forgotten its state, or lost it."""
        if state != NOTHING:
            self._endings[state] = fate

    def outcomes(
        self,
        sinks: Sequence[int],
        reads: Iterable[tuple[int, float, float]],
        message_fates: Sequence[int],
    ) -> Outcomes:
        """Trace every reading forward, once the run is over.

        Args:
            sinks: The numbers of the nodes that are sinks.
            reads: For each of the run's estimates: the state of the report that it comes from,
                the time of that report, and its own time.
            message_fates: By row of the network's messages.
        """
        table = np.full((len(self), 3), np.inf)
        arrivals, first_reads, fates = table.T
        is_at_a_sink = np.isin(self._nodes, sinks)
        arrivals[is_at_a_sink] = np.round(self._times, 9)[is_at_a_sink]
        for state, reported_at, read_at in reads:
            if state != NOTHING:
                arrivals[state] = min(arrivals[state], reported_at)
                first_reads[state] = min(first_reads[state], read_at)
        fates[:] = self._own_fates(message_fates)

        used = np.array(self._used, np.int64)
        in_the_message = np.append(self._carried, NOTHING).astype(np.int64)[used]
        hand_minima_back(np.column_stack([self._previous, in_the_message]), table)
        arrivals, first_reads, fates = table[used == NOTHING].T
        return Outcomes(self._readings, arrivals, first_reads, fates.astype(np.uint8))

    def _own_fates(self, message_fates: Sequence[int]) -> np.ndarray:
        """Each state's fate, apart from the later states that hold it.

        Of several fates the lowest counts: `in_flight`, then the network's losses, and last
        `suppressed`, which says only that the node moved on.
        """
        was_left = np.isin(np.arange(len(self)), self._previous)
        fates = np.where(was_left, Fate.suppressed, Fate.in_flight)
        fates[list(self._endings)] = list(self._endings.values())

        is_unused = ~np.isin(np.arange(len(self._rows)), self._used)
        by_row = np.append(message_fates, [Fate.node_down, Fate.in_flight]).astype(np.int64)
        unused = by_row[np.array(self._rows, np.int64)[is_unused]]  # the last two are for −2 and −1
        unused[unused == Fate.delivered] = Fate.in_flight  # it waits at its receiver
        np.minimum.at(fates, np.array(self._carried, np.int64)[is_unused], unused)
        return fates
