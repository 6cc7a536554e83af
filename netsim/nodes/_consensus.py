"""Every node keeps its own estimate, by consensus on information."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from pydantic import Field

from ..filters import Filter, Tracker, covariance_intersection
from ..network import Process
from ._node import Node
from ._program import Program
from ._rounds import (
    HEADER,
    PACKET_KEYS,
    OwnReadings,
    check_is_gaussian,
    size_of,
    size_of_moments,
    ticks,
    usable,
)
from ._task import Task
from ._traffic import Traffic
from ._values import Belief, Message, Reading

# A node that is still searching keeps its readings this many sampling periods, so that a late one
# from a neighbour can be put in its place. It bounds the memory of a search that never ends.
_SEARCH_MEMORY = 30


class _Share(NamedTuple):
    """A node's count of neighbours and its belief; or its readings, while it has no belief."""

    degree: int
    belief: Belief | None
    readings: tuple[Reading, ...] = ()


class Consensus(Program):
    """Each node filters its own readings, and then averages its information with its neighbours'.

    The Metropolis weights are 1 / (1 + max(dᵢ, dⱼ)), and the weight of a neighbour that is not
    heard stays at home. With ⟨·⟩ for these averages, Ω for the prior's information and ΔΩ for that
    of the new readings:

    - `information` gives ⟨Ω + ΔΩ⟩. It never counts a reading twice, so no loss makes a node
      overconfident (Battistelli and Chisci, 2014).
    - `hybrid` gives ⟨Ω⟩ + N ⟨ΔΩ⟩ for N nodes, which tends to the central filter (Battistelli et
      al., 2015). Averaging is linear, so each node sends the one sum Ω + N ΔΩ.

    With no prior, nodes share their readings until one of them has found the target.
    """

    kind = "consensus"
    fuses = True
    method: Literal["information", "hybrid"] = Field(
        default="information",
        description="`hybrid` multiplies new information by the number of nodes. It is more "
        "accurate, but overconfident with few `exchanges`",
    )
    exchanges: int = Field(
        default=1, ge=1, le=1000, description="Averagings with the neighbours in a sampling period"
    )
    spread: float | None = Field(
        default=None,
        ge=0,
        lt=1,
        description="Broadcast at a random moment within this share of an exchange's time. "
        "Default: 0.5 where broadcasts can collide, else 0",
    )

    def check(self, filter: Filter, measures: str) -> None:
        check_is_gaussian(filter, measures)
        if self.method == "hybrid" and getattr(filter, "gate", None):
            raise ValueError("`hybrid` takes readings for more exact than they are, so drop `gate`")

    def traffic(self) -> Traffic:
        return Traffic(supervised=False, ignored_keys=(*PACKET_KEYS, "fusion.horizon"))

    def run(self, node: Node) -> Process:
        task = node.task
        period = task.sample_period
        peer = _Peer(node, gain=task.nodes if self.method == "hybrid" else 1)
        for number, end in ticks(node, period):
            yield node.wait_until(end)
            peer.measure(end)
            for exchange in range(1, self.exchanges + 1):
                deadline = end + period * exchange / (self.exchanges + 1)
                turn = number, exchange
                heard = yield node.exchange(turn, *peer.share(), until=deadline, spread=self.spread)
                peer.average(heard)
            belief = task.filter.estimate(peer.belief, max(node.now, end))
            node.report(belief.mean, belief.covariance, task.filter.is_searching(peer.belief))


class _Peer:
    """One node's belief. It counts the information in each of its own readings `gain` times."""

    def __init__(self, node: Node, gain: int) -> None:
        task = node.task
        self._node = node
        self._task = task
        self._filter = _sharpened(task, gain) if gain > 1 else task.filter
        self.belief = task.filter.start()
        self._time = 0.0  # the end of the present round
        self._shared: Belief | None = None  # its belief at that time; None while it is searching
        self._degree = 0
        self._ever_heard: set[str] = set()
        self._search = Tracker(task.filter, horizon=_SEARCH_MEMORY * task.sample_period)
        self._own = OwnReadings(node)
        self._unshared: list[Reading] = []
        self._overheard: list[Reading] = []  # neighbours' readings that the search has yet to use

    @property
    def _is_searching(self) -> bool:
        return self._filter.is_searching(self.belief)

    def measure(self, end: float) -> None:
        """Use its own readings up to `end`."""
        due = self._own.use_until(end)
        if self._is_searching:
            while self._overheard:
                self._node.use(self._overheard.pop())
            self._unshared = due
            self._search.receive(self._task.for_filter(due), end)
            self._search.estimate(end)
            self.belief = self._search.belief
        elif due:
            self.belief = self._filter.advance(self.belief, usable(self._task, due, self._time))
        self._time = end
        self._degree = len(self._node.neighbours)

    def share(self) -> tuple[_Share, int]:
        """Its belief, or its new readings while it has none; and the size of that in bytes."""
        if self._is_searching:
            readings = tuple(self._unshared)
            self._unshared = []
            return _Share(self._degree, None, readings), HEADER + size_of(self._task, readings)
        own = self._shared = self._task.predicted(self.belief, self._time)
        return _Share(self._degree, own), HEADER + size_of_moments(len(own.mean))

    def average(self, heard: Sequence[Message]) -> None:
        """A neighbour whose share is late counts with its newest one, predicted forward."""
        self._ever_heard.update([message.sender for message in heard])
        degree = max(self._degree, len(self._ever_heard))  # a link may go one way only
        newest = _newest_beliefs(heard)
        if self._shared is None:
            self._overhear(heard)
            if newest:
                self._node.forget()  # the neighbours' beliefs replace its own search
        if not newest:
            return
        for message in newest:
            self._node.use(message)
        beliefs = [self._task.predicted(each.payload.belief, self._time) for each in newest]
        weights = [1 / (1 + max(degree, each.payload.degree)) for each in newest]
        if self._shared is not None:
            beliefs.append(self._shared)
            weights.append(1 - sum(weights))
        self.belief = self._filter.start(covariance_intersection(beliefs, weights), self._time)

    def _overhear(self, heard: Sequence[Message]) -> None:
        for message in heard:
            self._search.receive(self._task.for_filter(message.payload.readings), self._time)
            self._overheard += message.payload.readings


@lru_cache(1)  # all nodes of a run share it
def _sharpened(task: Task, gain: int) -> Filter:
    """The task's filter, taking each reading for `gain` times as informative."""
    model = task.filter.model.with_variances(task.model.sensing.variances / gain)  # type: ignore[union-attr]
    return task.filter.on(model)


def _newest_beliefs(heard: Sequence[Message]) -> list[Message]:
    """From each neighbour, the last of the messages that hold a belief."""
    return list({each.sender: each for each in heard if each.payload.belief is not None}.values())
