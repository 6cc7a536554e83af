"""The nodes, and the graph of who can send to whom."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TypeVar

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from .._core import InputError, Limits, derive, in_space, listing, match_names, suggestion, warn
from ._links import Hop, Link, LinkState, Loss
from ._radio import milliwatts
from ._settings import SINK, Network
from ._trace import MeasuredLink

_USABLE_LOSS = 0.1  # with a radio and no range, nodes are neighbours if noise spoils no more frames
_FAINTEST = -20.0  # dB over the noise floor; weaker interference is left out
_L = TypeVar("_L", bound=Loss)


class Topology:
    """The nodes of a run, numbered: sensors, then relays, then the sinks that are neither.

    Args:
        network: The settings.
        names, positions: The sensors', with rows of (x, y, z) in metres.
        centre: Where a sink stands by default.
        seed, duration, limits: The run's.
        wall_loss: Gives the dB that walls take between two arrays of points, row by row.

    Attributes:
        names, positions, roles: Of every node, by its number.
        sinks: The numbers of the sinks.
        graph: Who can send to whom, as a networkx `DiGraph` of numbers. An edge may hold its
            `own` settings, a `measured` series or the dBm that are `received`.
    """

    def __init__(
        self,
        network: Network,
        names: Sequence[str],
        positions: np.ndarray,
        centre: Sequence[float],
        seed: int,
        duration: float,
        limits: Limits,
        wall_loss: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._wall_loss = wall_loss
        self.network = network
        self.seed = seed
        self.duration = duration
        self.limits = limits
        sink_places = network.sink_places(centre)
        if not sink_places:
            raise InputError(f"network: {type(network).__name__}.sink_places gives no sink")
        others = [*network.relays.items(), *self._new_sinks(sink_places, names, centre)]
        self.names = [*names, *(name for name, _ in others)]
        limits.check("nodes", len(self.names) - 1, "sensors and network.relays")
        repeated = [name for name, count in Counter(self.names).items() if count > 1]
        if SINK in network.relays:
            repeated = [SINK]
        if repeated:
            raise InputError(f"two nodes have the name {listing(repeated)}; rename one")
        self.positions = np.vstack([positions, in_space([place for _, place in others])])
        self._places = self.positions.tolist()
        self.sinks = [len(self.names) - 1]  # for `find`, should a sink_node be called "sink"
        self.sinks = self.find("network.sink_node", list(sink_places))
        self.roles = ["sensor"] * len(names) + ["relay"] * len(others)
        for sink in self.sinks:
            self.roles[sink] = "sink"
        self.graph = nx.DiGraph()
        self.graph.add_nodes_from(range(len(self.names)))
        self.graph.add_edges_from(self._edges())
        if network.radio is not None and network.trace is None:
            self._note_strengths()

    def _new_sinks(
        self,
        places: Mapping[str, Sequence[float] | None],
        sensors: Sequence[str],
        centre: Sequence[float],
    ) -> Iterator[tuple[str, Sequence[float]]]:
        """The sinks that are no sensor or relay. One that only a trace knows is at the centre."""
        trace = self.network.trace
        for name, place in places.items():
            if place is not None:
                yield name, place
            elif trace and not match_names([name], [*sensors, *self.network.relays]):
                traced = trace.nodes(self.limits)
                if not (found := match_names([name], traced)):
                    raise _not_in_trace(traced, "sink_node")
                yield traced[found[name]], centre

    def find(self, key: str, names: Sequence[str]) -> list[int]:
        """The numbers of the nodes that the setting `key` names."""
        found = {SINK: self.sinks[0]} | match_names(names, self.names)
        if unknown := [name for name in names if name not in found]:
            hint = suggestion(unknown[0], self.names)
            raise InputError(f"{key}: no node is named {unknown[0]!r}; {hint}")
        return [found[name] for name in names]

    def link(self, sender: int, receiver: int, noise: bool) -> LinkState:
        """A fresh state for an edge. `noise` says whether to include the radio's frame errors."""
        network = self.network
        edge = self.graph.edges[sender, receiver]
        own: Link | None = edge.get("own")
        burst = own.burst if own and own.burst is not None else network.burst
        retries = own.retries if own and own.retries is not None else network.retries
        delay = own.delay if own else None
        reverse = self._reverse_loss(sender, receiver, partial(self._loss, noise=False))
        loss = self._loss(sender, receiver, edge, noise)
        return LinkState(sender, receiver, loss, reverse, burst, retries, delay)

    def _reverse_loss(
        self, sender: int, receiver: int, loss_of: Callable[[int, int, dict], _L]
    ) -> _L | float:
        """An undirected link's loss is that of a whole try, so it is not charged again."""
        if (back := self.graph.get_edge_data(receiver, sender)) is None:
            return 1.0
        is_separate = "measured" in back or ("own" in back and back["own"].directed)
        return loss_of(receiver, sender, back) if is_separate else 0.0

    def heard_from(self, sender: int) -> dict[int, float]:
        """The power, in mW, at each node that this one's frames reach or disturb."""
        radio = self.network.radio
        assert radio is not None
        if self.network.trace is not None:
            edges = self.graph[sender]
            levels = np.array([edge["measured"].rssi for edge in edges.values()])
            # Where the trace gives no strength, the link is clear and its loss alone counts.
            levels[np.isnan(levels)] = max(radio.cca_threshold, radio.noise_floor + 10) + 3
            return dict(zip(edges, milliwatts(levels).tolist(), strict=True))
        near = self._disturbed.query_ball_point(self.positions[sender, :2], radio.reach(_FAINTEST))
        nodes = np.array([node for node in sorted(near) if node != sender], int)
        powers = milliwatts(self.received(np.full(len(nodes), sender), nodes))
        return dict(zip(nodes.tolist(), powers.tolist(), strict=True))

    @cached_property
    def _disturbed(self) -> KDTree:
        assert self.network.radio is not None
        return self._tree(self.network.radio.reach(_FAINTEST), "network.radio")

    def _tree(self, radius: float, cause: str) -> KDTree:
        """The nodes in a k-d tree, unless too many pairs are within `radius` of each other."""
        tree = KDTree(self.positions[:, :2])
        count = len(self.names)
        if count * count / 2 > self.limits.links:
            self.limits.check("links", (tree.count_neighbors(tree, radius) - count) / 2, cause)
        return tree

    def _pairs_within(self, radius: float, cause: str) -> np.ndarray:
        radius *= 1 + 1e-12  # a grid's spacing may round to just over an equal range
        pairs = self._tree(radius, cause).query_pairs(radius, output_type="ndarray")
        return pairs[np.lexsort(pairs.T[::-1])]

    def pairs_with_sinks(self, nodes: Sequence[int]) -> np.ndarray:
        """Rows of (node, sink): each of these nodes with every sink in turn."""
        self.limits.check("links", len(nodes) * len(self.sinks), "network.sinks")
        return np.array([(node, sink) for node in nodes for sink in self.sinks], int).reshape(-1, 2)

    def _in_reach_of_sinks(self) -> np.ndarray:
        pairs = self.pairs_with_sinks([node for node in self.graph if self.roles[node] != "sink"])
        return pairs if self.network.radio is None else self._usable(pairs)

    def _usable(self, pairs: np.ndarray) -> np.ndarray:
        """Those rows of (sender, receiver) between which noise spoils few frames."""
        network = self.network
        levels = self.received(*pairs.T).tolist()
        losses = [network.frame_loss(level, network.payload) for level in levels]
        return pairs[np.array(losses) <= _USABLE_LOSS]

    def _edges(self) -> Iterator[tuple[int, int, dict[str, object]]]:
        """Each (sender, receiver, attributes). Links with settings of their own come last."""
        network = self.network
        pairs = np.zeros((0, 2), int)
        if not network.forwards:
            yield from ((node, sink, {}) for node, sink in self._in_reach_of_sinks().tolist())
        elif network.trace is not None:
            measured = network.trace.links(self.duration, self.limits)
            yield from self._measured(measured, network.trace.start)
        elif network.range is not None:
            pairs = self._pairs_within(network.range, "network.range")
        elif network.links is None and network.radio is not None:
            pairs = self._usable(self._pairs_within(network.radio.reach(-1.0), "network.radio"))
        elif network.links is None:
            pairs = self._in_reach_of_sinks()
        numbers = np.array(list(self.graph), object)  # so that edges share one int for each node
        for a, b in zip(*numbers[pairs.T], strict=True):
            yield from ((a, b, {}), (b, a, {}))
        links = network.links or ()
        ends = self.find("network.links", [name for link in links for name in link.between])
        for link, a, b in zip(links, ends[::2], ends[1::2], strict=True):
            yield a, b, {"own": link}
            if not link.directed:
                yield b, a, {"own": link}

    def _measured(
        self, links: dict[tuple[str, str], MeasuredLink], start: float
    ) -> Iterator[tuple[int, int, dict[str, object]]]:
        names = list(dict.fromkeys(name for ends in links for name in ends))
        found = match_names(names, self.names)
        if not set(self.sinks) <= set(found.values()):
            raise _not_in_trace(names, "sinks" if self.network.sinks else "sink_node")
        if unplaced := [name for name in names if name not in found]:
            warn(
                f"trace nodes that are neither sensors nor relays are left out: {listing(unplaced)}"
            )
        for (a, b), link in links.items():
            silent = link.mean_loss(start, start + self.duration) == 1
            if a in found and b in found and found[a] != found[b] and not silent:
                yield found[a], found[b], {"measured": link}

    def received(self, senders: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """The dBm at which each sender's frames reach its receiver, by the network's `radio`."""
        assert self.network.radio is not None
        starts, ends = self.positions[senders], self.positions[receivers]
        distances = np.linalg.norm(starts - ends, axis=1)
        levels = self.network.radio.received(distances, self._keys[senders] * self._keys[receivers])
        return levels - self._wall_loss(starts, ends) if self._wall_loss and len(ends) else levels

    @cached_property
    def _keys(self) -> np.ndarray:
        """Odd random numbers. Their products modulo 2⁶⁴ are uniform, and alike both ways."""
        return np.array([2 * derive(self.seed, "link", n) + 1 for n in self.names], np.uint64)

    def _note_strengths(self) -> None:
        edges = self.graph.edges
        levels = self.received(*np.array(edges, int).reshape(-1, 2).T)
        for (_, _, edge), level in zip(edges(data=True), levels.tolist(), strict=True):
            edge["received"] = level

    def hop(self, sender: int, receiver: int, edge: dict) -> Hop:
        """An edge as routing sees it. None is kept, since a large network has millions."""
        hop = self._one_way(sender, receiver, edge)
        if self.network.trace or self.network.links:
            loss = self._reverse_loss(sender, receiver, lambda *back: self._one_way(*back).loss)
            return hop._replace(reverse_loss=loss)
        return hop

    def _one_way(self, sender: int, receiver: int, edge: dict) -> Hop:
        network = self.network
        loss = self._set_loss(edge)
        if "measured" in edge and network.trace is not None:
            start = network.trace.start
            loss = _either(loss, edge["measured"].mean_loss(start, start + self.duration))
        if "received" in edge:
            loss = _either(loss, network.frame_loss(edge["received"], network.payload))
        x0, y0, z0 = self._places[sender]
        x1, y1, z1 = self._places[receiver]
        x, y, z = x0 - x1, y0 - y1, z0 - z1
        distance = math.sqrt(x * x + y * y + z * z)
        return self._modelled(Hop(self.names[sender], self.names[receiver], distance, loss), 0.0)

    def _set_loss(self, edge: dict) -> float:
        own = edge.get("own")
        return self.network.loss if own is None or own.loss is None else own.loss

    def _modelled(self, hop: Hop, time: float) -> Hop:
        if (model := self.network.link_model) is None:
            return hop
        if not 0 <= (loss := model.loss(hop, time)) <= 1:
            raise ValueError(f"{type(model).__name__}.loss gave {loss}, which is no probability")
        return hop._replace(loss=loss)

    def _loss(self, sender: int, receiver: int, edge: dict, noise: bool) -> Loss:
        """The chance that a try fails: a number if it is constant, and else a function."""
        fixed = self._set_loss(edge)
        trace = self.network.trace
        is_noisy = noise and "received" in edge
        if trace is None and not is_noisy and self.network.link_model is None:
            return fixed
        hop = self.hop(sender, receiver, edge)

        def loss_at(time: float, payload: int) -> float:
            loss = fixed
            if trace is not None:
                loss = _either(loss, edge["measured"].loss_at(trace.start + time))
            if is_noisy:
                loss = _either(loss, self.network.frame_loss(edge["received"], payload))
            return self._modelled(hop._replace(loss=loss), time).loss

        return loss_at


def _not_in_trace(names: Sequence[str], key: str) -> InputError:
    return InputError(f"network.{key}: must name a node of the trace, which has {listing(names)}")


def _either(first: float, second: float) -> float:
    """The chance that at least one of two independent faults strikes."""
    return 1.0 - (1.0 - first) * (1.0 - second)
