"""The routes in use: a tree to each sink, and paths to other nodes as messages need them."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import networkx as nx

from ._ledger import ANY_SINK
from ._links import LinkState
from ._topology import Topology
from ._trees import Element, SinkTrees


class Routes:
    """Every next hop is on a cheapest path, so no route loops while the routes stay as they are.

    Args:
        topology: The nodes and their links.
        noise: Whether the links include the radio's frame errors.

    Attributes:
        parents: The next hop of each node that has a route to a sink.
        uplinks: For each node, the link to its parent, or None.
        links: The state of every link that has been asked for, by (sender, receiver).
        version: Rises at each `update`.
    """

    def __init__(self, topology: Topology, noise: bool) -> None:
        self._topology = topology
        self._noise = noise
        self.version = 0
        # With one sink, a message for it follows the same tree as the readings.
        self._up_the_tree = {ANY_SINK, *topology.sinks} if len(topology.sinks) == 1 else {ANY_SINK}
        self._next_links: dict[tuple[int, int], LinkState | None] = {}
        self._prices: dict[tuple[int, int], float] = {}  # of links that were tried since the start
        self._keeps_prices = False  # the first search asks for each once, and may be the last
        self._trees = SinkTrees(topology.graph, topology.sinks, self._price)
        self._keeps_prices = True
        self.parents = self._trees.parents
        self.links: dict[tuple[int, int], LinkState] = {}
        self.uplinks: list[LinkState | None] = [None] * len(topology.names)
        self._connect(self.parents)

    def update(self, elements: Iterable[Element], is_up: bool) -> list[int]:
        """Use these nodes and links again, or route round them. Returns who has a new parent."""
        self.version += 1
        self._next_links = {}
        changed = self._trees.restore(elements) if is_up else self._trees.remove(elements)
        self._connect(changed)
        return changed

    def nearest_first(self) -> dict[int, int]:
        """A copy of `parents` in which each node comes after its parent."""
        return {node: self.parents[node] for node in sorted(self.parents, key=self._trees.cost_of)}

    def link(self, sender: int, receiver: int) -> LinkState:
        """The state of one direction of a link, which lasts for the whole run."""
        if (link := self.links.get((sender, receiver))) is None:
            link = self.links[sender, receiver] = self._topology.link(sender, receiver, self._noise)
        return link

    def next_link(self, node: int, destination: int) -> LinkState | None:
        """The first link from `node` towards a packet's destination; None if there is no route."""
        if destination in self._up_the_tree:
            return self.uplinks[node]
        if (node, destination) not in self._next_links:
            try:
                _, path = nx.bidirectional_dijkstra(
                    self._topology.graph, node, destination, self._weight
                )
            except nx.NetworkXNoPath:
                path = []
                self._next_links[node, destination] = None
            for sender, receiver in pairwise(path):
                self._next_links.setdefault((sender, destination), self.link(sender, receiver))
        return self._next_links[node, destination]

    def is_up(self, sender: int, receiver: int) -> bool:
        """Whether routing believes that this link and both its ends work."""
        return self._trees.is_up(sender, receiver)

    def _connect(self, nodes: Iterable[int]) -> None:
        for node in nodes:
            parent = self.parents.get(node)
            self.uplinks[node] = None if parent is None else self.link(node, parent)

    def _price(self, sender: int, receiver: int, edge: dict[str, Any]) -> float:
        if (cost := self._prices.get((sender, receiver))) is not None:
            return cost
        routing = self._topology.network.routing
        if not (cost := routing.cost(self._topology.hop(sender, receiver, edge))) > 0:
            raise ValueError(f"{type(routing).__name__}.cost must be positive, but gave {cost}")
        if self._keeps_prices:
            self._prices[sender, receiver] = cost
        return cost

    def _weight(self, sender: int, receiver: int, edge: dict[str, Any]) -> float | None:
        """None tells networkx to leave the link out."""
        if not self.is_up(sender, receiver):
            return None
        cost = self._price(sender, receiver, edge)
        return None if cost == math.inf else cost
