"""A node's place in the routes, as its program is told it."""

from typing import NamedTuple

from ..network import Transport


class Place(NamedTuple):
    """The fields are those of `Node`, but for `sink`: the number of the one that it sends to."""

    neighbours: tuple[str, ...]
    parent: str | None
    children: tuple[str, ...]
    hops: int | None
    sink: int


def place_of(node: int, network: Transport) -> Place:
    """It holds until the routes are next repaired."""
    names = network.topology.names
    parent = network.parent(node)
    route = network.route(node)
    return Place(
        neighbours=tuple(names[each] for each in network.neighbours(node)),
        parent=None if parent is None else names[parent],
        children=tuple(names[each] for each in network.children(node)),
        hops=None if route is None else len(route) - 1,
        sink=network.topology.sinks[0] if route is None else route[-1],
    )
