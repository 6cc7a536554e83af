"""The routes in use: a tree to the sink, and paths to other nodes as messages need them."""

import math
from collections.abc import Container
from itertools import pairwise
from typing import Any

import networkx as nx

from ._links import LinkState
from ._topology import Topology


class Routes:
    """Every next hop is on a cheapest path, so no route loops while the routes stay as they are.

    `noise` says whether the links include the radio's frame errors.
    """

    def __init__(self, topology: Topology, noise: bool) -> None:
        self._topology, self._noise = topology, noise
        self.links: dict[tuple[int, int], LinkState] = {}
        self.uplinks: list[LinkState | None] = [None] * len(topology.names)
        self.update(())

    def update(self, dead: Container[Any]) -> None:
        """Route round these nodes and (sender, receiver) links."""
        self._dead, sink = dead, self._topology.sink
        self._next: dict[tuple[int, int], LinkState | None] = {}
        parents, costs = nx.dijkstra_predecessor_and_distance(
            self._topology.graph.reverse(False), sink, weight=lambda a, b, e: self._cost(b, a, e)
        )
        self.parents: dict[int, int] = {node: parents[node][0] for node in costs if node != sink}
        """The next hop of each node that has a route to the sink, nearest the sink first."""
        self.uplinks[:] = [None] * len(self.uplinks)
        for node, parent in self.parents.items():
            self.uplinks[node] = self.link(node, parent)

    def link(self, sender: int, receiver: int) -> LinkState:
        if (link := self.links.get((sender, receiver))) is None:
            link = self.links[sender, receiver] = self._topology.link(sender, receiver, self._noise)
        return link

    def next_link(self, node: int, destination: int) -> LinkState | None:
        """None if there is no route."""
        if destination == self._topology.sink:
            return self.uplinks[node]
        if (node, destination) not in self._next:
            try:
                path = nx.bidirectional_dijkstra(
                    self._topology.graph, node, destination, self._cost
                )[1]
            except nx.NetworkXNoPath:
                path, self._next[node, destination] = [], None
            for sender, receiver in pairwise(path):
                self._next.setdefault((sender, destination), self.link(sender, receiver))
        return self._next[node, destination]

    def is_up(self, sender: int, receiver: int) -> bool:
        dead = self._dead
        return not (sender in dead or receiver in dead or (sender, receiver) in dead)

    def _cost(self, sender: int, receiver: int, edge: dict[str, Any]) -> float | None:
        if not self.is_up(sender, receiver):
            return None
        routing = self._topology.network.routing
        if not (cost := routing.cost(edge["hop"])) > 0:
            raise ValueError(f"{type(routing).__name__}.cost must be positive, but gave {cost}")
        return None if cost == math.inf else cost
