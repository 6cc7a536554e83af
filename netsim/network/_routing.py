"""Routing rules. Each prices a hop; the cheapest paths to the sink form a tree, so none loops."""

import math
from abc import abstractmethod
from collections.abc import Container
from typing import Any

import networkx as nx

from .._core import Part
from ._links import Hop


class Routing(Part):
    """Subclass this with `cost` to add a rule of your own."""

    tag = "kind"

    @abstractmethod
    def cost(self, hop: Hop) -> float:
        """What it costs to use `hop`: positive, or infinite to forbid it."""


class FewestHops(Routing):
    """Among routes with equally few hops, the more reliable wins, and then the shorter."""

    kind = "hops"

    def cost(self, hop: Hop) -> int:
        # Integers add exactly, so a loss that all links share never changes the routes.
        length = round(min(hop.distance * hop.distance * 100, 1e12))
        return 10**28 + round(hop.loss * 1000) * 10**18 + length


class LeastTransmissions(Routing):
    """The least expected number of transmissions (ETX)."""

    kind = "etx"

    def cost(self, hop: Hop) -> float:
        return math.inf if hop.loss >= 1 else 1 / (1 - hop.loss) + 1e-12 * hop.distance**2


def next_hops(
    graph: nx.DiGraph,
    sink: int,
    routing: Routing,
    dead_nodes: Container[int] = (),
    dead_links: Container[tuple[int, int]] = (),
) -> dict[int, int]:
    """The next hop of each node that has a route, nearest the sink first."""

    def cost(receiver: int, sender: int, edge: dict[str, Any]) -> float | None:
        if sender in dead_nodes or receiver in dead_nodes or (sender, receiver) in dead_links:
            return None
        price = routing.cost(edge["hop"])
        if not price > 0:
            raise ValueError(f"{type(routing).__name__}.cost must be positive, but gave {price}")
        return None if price == math.inf else price

    parents, costs = nx.dijkstra_predecessor_and_distance(graph.reverse(False), sink, weight=cost)
    return {node: parents[node][0] for node in costs if node != sink}
