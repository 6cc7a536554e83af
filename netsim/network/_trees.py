"""The cheapest paths from all nodes to the sinks, kept up to date as nodes and links come and go.

This is Dijkstra's search, started from where the graph has changed. networkx can only search the
whole graph again, which makes a run in which every node fails quadratic in their number.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from heapq import heappop, heappush

import networkx as nx

Element = int | tuple[int, int]
"""A node's number, or the numbers of a link's sender and receiver."""


class SinkTrees:
    """The trees depend only on what is down at present, and not on the order of past changes.

    Args:
        graph: Who can send to whom. Its nodes are the numbers from 0.
        sinks: The roots.
        price: An edge's cost, from its ends and attributes: positive, or infinite to forbid it.
            It is asked only of the edges that a search needs, and may be asked again.

    Attributes:
        parents: The next hop of each node that has a route.
    """

    def __init__(
        self, graph: nx.DiGraph, sinks: Sequence[int], price: Callable[[int, int, dict], float]
    ) -> None:
        self._graph = graph
        self._sinks = frozenset(sinks)
        self._price = price
        # For each node, the edge from each of those that can send to it.
        self._inward = dict(graph.reverse(copy=False).adjacency())
        self._down: set[Element] = set()
        self._costs: list[float] = [math.inf] * len(graph)
        self._queue: list[tuple[float, int]] = []
        self._former_parents: dict[int, int | None] = {}
        self.parents: dict[int, int] = {}
        self.restore(sinks)

    def cost_of(self, node: int) -> float:
        return self._costs[node]

    def is_up(self, sender: int, receiver: int) -> bool:
        down = self._down
        return not (sender in down or receiver in down or (sender, receiver) in down)

    def remove(self, elements: Iterable[Element]) -> list[int]:
        """Only the nodes whose routes led through these look for others. Returns who changed."""
        orphans = []
        for element in elements:
            self._down.add(element)
            if not isinstance(element, tuple):
                orphans += self._cut_off(element)
            elif self.parents.get(element[0]) == element[1]:
                orphans += self._cut_off(element[0])
        return self._reconnect(orphans)

    def restore(self, elements: Iterable[Element]) -> list[int]:
        """Better routes spread out from these as far as they are better. Returns who changed."""
        elements = list(elements)
        self._down.difference_update(elements)
        return self._reconnect([each[0] if isinstance(each, tuple) else each for each in elements])

    def _cut_off(self, top: int) -> list[int]:
        """Take away the routes of a node and of all below it, and return those nodes."""
        branch = [top]
        for node in branch:  # it grows on the way
            branch += [child for child in self._inward[node] if self.parents.get(child) == node]
            self._former_parents.setdefault(node, self.parents.pop(node, None))
            self._costs[node] = math.inf
        return branch

    def _reconnect(self, nodes: Iterable[int]) -> list[int]:
        """Give these nodes the best route that a neighbour has, and pass each gain on."""
        costs = self._costs
        for node in nodes:
            if node in self._sinks and node not in self._down:
                costs[node] = 0
                heappush(self._queue, (0, node))
            for parent, edge in self._graph.succ[node].items():
                if costs[parent] < math.inf:
                    self._offer(node, parent, edge)
        done = set()
        while self._queue:
            _, parent = heappop(self._queue)
            if parent not in done:
                done.add(parent)
                for node, edge in self._inward[parent].items():
                    if node not in done:
                        self._offer(node, parent, edge)
        former, self._former_parents = self._former_parents, {}
        return sorted(node for node, parent in former.items() if self.parents.get(node) != parent)

    def _offer(self, node: int, parent: int, edge: dict) -> None:
        """The node takes this route if it is better. Its own parent's new route may win ties."""
        if self._costs[parent] > self._costs[node] or node in self._sinks:
            return
        cost = self._costs[parent] + self._price(node, parent, edge)
        if cost > self._costs[node] or cost == math.inf or not self.is_up(node, parent):
            return
        present = self.parents.get(node)
        if present is None or cost < self._costs[node] or not self._precedes(present, parent):
            self._former_parents.setdefault(node, present)
            self.parents[node] = parent
            self._costs[node] = cost
            heappush(self._queue, (cost, node))

    def _precedes(self, first: int, second: int) -> bool:
        """Whether a search of the whole graph would reach `first` before `second`.

        Of two parents that give the same cost, a node takes the earlier. Such a search goes by
        cost, then by the order of the nodes' parents, and then by the order of that parent's links.
        """
        while first != second and self._costs[first] == self._costs[second]:
            if first in self._sinks:
                return first < second
            if (parent := self.parents[first]) == self.parents[second]:
                return next(n for n in self._inward[parent] if n in (first, second)) == first
            first, second = parent, self.parents[second]
        return self._costs[first] < self._costs[second]
