"""A network at work: what every kind offers to the nodes, and what it is built from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import simpy

from .._core import Fate, endless, listing, stream, warn
from ._energy import Meter
from ._health import Health
from ._ledger import ANY_SINK, EVERYONE, Journeys, Ledger, Messages, TransmissionLog
from ._routes import Routes
from ._topology import Topology
from ._trees import Element

# Looking these up in the enum would cost more than a hop.
_FATES = dict(Fate.__members__)
_DELIVERED = int(Fate.delivered)


@dataclass(frozen=True)
class Load:
    """What the nodes are going to ask of a network, for it to plan by.

    Attributes:
        packet_size: The bytes of payload in the usual packet to the fusion center.
        message_size: The bytes of a message that should fit one frame. None if no node will send
            messages, so that there need be no way down from the sinks.
        sample_rate: The samples that all sensors together take in a second.
        listening_rates: For each sensor, how many times a second it listens for a tag.
        scanning: For each sensor, the share of the time for which it listens for beeps.
    """

    packet_size: int
    message_size: int | None = None
    sample_rate: float = 0.0
    listening_rates: Sequence[float] = ()
    scanning: Sequence[float] = ()


@dataclass(slots=True, eq=False)
class Packet:
    """A payload on its way: readings for any sink, a message for one node, or a broadcast.

    Attributes:
        journeys, row: Where its fate is recorded.
        payload: What it carries, which the network does not look at.
        size: Its bytes, without headers.
        destination: A node's number, or else a code for `is_uplink` or `is_broadcast`.
        path: The numbers of the nodes from its source to the one that holds it now.
    """

    journeys: Journeys
    row: int
    payload: Any
    size: int
    destination: int
    path: list[int]

    @property
    def is_uplink(self) -> bool:
        """Whether it holds readings for the fusion center, which any sink can take."""
        return self.destination == ANY_SINK

    @property
    def is_broadcast(self) -> bool:
        """Whether it is for each neighbour of its source that hears it."""
        return self.destination == EVERYONE

    def move_to(self, node: int) -> None:
        """Note that it has crossed a hop."""
        self.path.append(node)
        self.journeys.hops[self.row] += 1


class Transport(ABC):
    """Carries packets between nodes in one run. Subclass it with `carry` for a network of your own.

    Nodes go by their numbers in the topology, times are in seconds, and sizes are bytes of payload.
    This class keeps the faults, routes, batteries and records. A subclass decides when a packet
    moves, and tells it with `transmit`, `record_try`, `deliver` and `drop`.

    Attributes:
        env: The SimPy environment.
        network: The settings, as a `Network`.
        topology, load: The nodes and their links, and what will be sent.
        routes: `routes.next_link(node, packet.destination)` is a packet's next hop, or None, and
            `routes.link(sender, receiver)` is any link. A link has a `sender`, a `receiver` and
            `retries`, and its `failure(draw, time, size)` is None if a try survives its loss.
        health: `health.down[node]` and `health.outages[sender, receiver]` are true while that node
            or link has failed.
        meter: Add to `meter.transmitting[node]` or `meter.receiving[node]` the seconds of anything
            but a packet's own frames, such as acknowledgements.
        air_time: `network.air_time`, with its answers remembered.
        wake_interval: That of the network, or 0 if radios do not sleep.
        depths, first_parents: Each node's hops to a sink and its next hop, at the run's start.
        ledger, messages, log, route_changes: The records from which the result's frames are made.
        on_message: Called with (receiver, sender, payload) at the time that a message arrives.
        on_arrival: If set, called with (source, payload) when a packet reaches a sink.
    """

    models_noise = False
    """Whether it decides frame errors itself, so that links must leave those of `radio` out."""

    def __init__(self, env: simpy.Environment, topology: Topology, load: Load) -> None:
        self.env = env
        self.topology = topology
        self.load = load
        self.network: Any = topology.network
        self.air_time: Callable[[int], float] = cache(self.network.air_time)
        self.wake_interval: float = self.network.wake_interval or 0.0
        self.on_message: Callable[[int, int, Any], None] | None = None
        self.on_arrival: Callable[[int, Any], None] | None = None

        self.ledger = Ledger()
        self.messages = Messages()
        self.log = TransmissionLog(topology.limits) if self.network.log_transmissions else None
        self.route_changes: list[tuple[float, str, str]] = []
        self._streams: dict[tuple[str, int], Iterator[float]] = {}
        self._frames_for: Callable[[int], int] = cache(self.network.frames_for)
        self._sinks = frozenset(topology.sinks)

        nodes = len(topology.names)
        self.meter = Meter(self.network.metered, self.network.transmit_dbm, nodes, self._sinks)
        self.health = Health(env, topology, self.meter, self._repair_routes)
        self.routes = Routes(topology, noise=not self.models_noise)
        self.first_parents = self.routes.nearest_first()
        self.depths = dict.fromkeys(topology.sinks, 0)
        for node, parent in self.first_parents.items():
            self.depths[node] = self.depths[parent] + 1
        self.prepare()
        self._plan_listening()

    # What a subclass defines.

    @abstractmethod
    def carry(self, packet: Packet) -> None:
        """Start a packet on its way from `packet.path[0]`. It is `in_flight` until it is ended."""

    def prepare(self) -> None:  # noqa: B027
        """Called once before the run, to plan and to start processes."""

    def finish(self) -> None:  # noqa: B027
        """Called when the run is over, before the counts of links and nodes are read."""

    def node_columns(self) -> dict[str, Any]:
        """Further columns for the result's `nodes`, each with an entry for every node."""
        return {}

    def checks_per_wake_interval(self, node: int) -> int:
        """How often a sleeping radio listens for `energy.check_time`, in each wake interval."""
        return 1

    # What a subclass calls.

    def draws(self, purpose: str, node: int) -> Iterator[float]:
        """Uniform numbers between 0 and 1, from a stream of that purpose's and node's own."""
        if (draws := self._streams.get((purpose, node))) is None:
            rng = stream(self.topology.seed, purpose, self.topology.names[node])
            draws = self._streams[purpose, node] = endless(rng.random)
        return draws

    def transmit(
        self, packet: Packet, sender: int, size: int, seconds: float | None = None
    ) -> None:
        """Charge a node for sending `size` bytes of a packet once, and count that as its try.

        It takes `seconds`, or by default the network's `air_time`.
        """
        packet.journeys.transmissions[packet.row] += self._frames_for(size)
        self.charge_sending(sender, size, 1, seconds)

    def charge_sending(
        self, sender: int, size: int, times: int = 1, seconds: float | None = None
    ) -> None:
        """Count frames, bytes and air time against a node alone."""
        meter = self.meter
        meter.frames[sender] += times * self._frames_for(size)
        meter.bytes[sender] += times * size
        meter.transmitting[sender] += times * (seconds or self.air_time(size))

    def record_try(self, link: Any, time: float, received: bool) -> None:
        """Note how a try on a link ended, after `link.failure` has counted it."""
        link.successes += received
        if self.log is not None:
            self.log.add(time, link.sender, link.receiver, received)

    def has_arrived(self, packet: Packet, node: int) -> bool:
        """Whether a packet that is not a broadcast has reached its destination at this node."""
        destination = packet.destination
        return node == destination or (destination == ANY_SINK and node in self._sinks)

    def deliver(self, packet: Packet, receiver: int, time: float) -> None:
        """Hand a packet over at `time`, now or later. Copies that reach other sinks count once."""
        source = packet.path[0]
        if packet.destination != ANY_SINK:
            self.messages.hear(packet.row, (receiver,), time)
            if self.on_message is not None:
                self._call_at(time, receiver, self.on_message, receiver, source, packet.payload)
        elif self.ledger.deliver(packet.row, packet.payload, time) and self.on_arrival is not None:
            self._call_at(time, receiver, self.on_arrival, source, packet.payload)

    def drop(self, packet: Packet, fate: str) -> None:
        """End a packet with one of the fates of `result.packets`, unless it has been delivered."""
        if fate not in _FATES:
            raise ValueError(f"no fate is named {fate!r}; choose from {listing(_FATES)}")
        if packet.journeys.fates[packet.row] != _DELIVERED:
            packet.journeys.fates[packet.row] = _FATES[fate]

    def wait_for_wake_up(self, sender: int) -> float:
        """A draw of the time until a receiver wakes. Clocks drift, so it is uniform."""
        return self.wake_interval * next(self.draws("wake-up", sender))

    def charge_repeats(self, link: Any, seconds: float, frame_time: float) -> None:
        """A sender repeats its frame for a sleeper. Other neighbours that wake overhear it."""
        meter = self.meter
        meter.transmitting[link.sender] += seconds
        self.health.check_battery(link.sender)
        for other in self.topology.graph[link.sender]:
            if other != link.receiver and not self.health.down[other]:
                meter.receiving[other] += frame_time * seconds / self.wake_interval

    # What the nodes call.

    def send(self, node: int, payload: Any, number: int, size: int | None = None) -> int:
        """Start a packet on its way to the fusion center, and return its row in the ledger.

        Args:
            node: Its source.
            payload: What it carries.
            number: Rises with each of a node's packets. A subclass can choose a packet's draws by
                it, so that runs with other settings stay paired.
            size: Its bytes. Default: `load.packet_size`.
        """
        size = self.load.packet_size if size is None else size
        row = self.ledger.open()
        self.carry(Packet(self.ledger, row, payload, size, ANY_SINK, [node]))
        return row

    def unicast(self, sender: int, receiver: int, payload: Any, size: int) -> int:
        """Route a message to any node, with retries, and return its row in `messages`."""
        row = self.messages.enter(self.env.now, sender, receiver, size)
        self.carry(Packet(self.messages, row, payload, size, receiver, [sender]))
        return row

    def broadcast(self, sender: int, payload: Any, size: int) -> int:
        """Send a message once, for each neighbour to hear or not, and return its row."""
        return self.unicast(sender, EVERYONE, payload, size)

    def neighbours(self, node: int) -> list[int]:
        """The nodes that it can send to, less those that routing believes out of reach."""
        return [other for other in self.topology.graph[node] if self.routes.is_up(node, other)]

    def parent(self, node: int) -> int | None:
        """Its next hop to a sink, if it has one now."""
        return self.routes.parents.get(node)

    def children(self, node: int) -> list[int]:
        """The nodes whose parent it is now."""
        return sorted(each for each in self.topology.graph.pred[node] if self.parent(each) == node)

    def route(self, node: int) -> list[int] | None:
        """The nodes from this one to its sink at present, both included; None with no route."""
        route = [node]
        while (parent := self.parent(route[-1])) is not None:
            route.append(parent)
        return route if route[-1] in self._sinks else None

    def _repair_routes(self, elements: Sequence[Element], is_up: bool) -> None:
        names = self.topology.names
        for node in self.routes.update(elements, is_up):
            parent = self.parent(node)
            parent_name = "" if parent is None else names[parent]
            self.route_changes.append((round(self.env.now, 9), names[node], parent_name))

    def _plan_listening(self) -> None:
        """Set the share of its spare time for which each sleeping radio listens."""
        energy = self.network.metered
        if energy is None:
            return
        least = energy.duty_cycle
        if self.network.sleeps:
            least = least if least < 1 else 0.0
        elif least < 1:
            warn(
                f"network.energy.duty_cycle = {energy.duty_cycle:g} is free: the radios sleep, yet "
                "miss and delay nothing, so lifetimes are too long. Set network.wake_interval for "
                "sleep that costs delay and the sender's energy"
            )
        rates = dict(enumerate(self.load.listening_rates if self.network.sleeps else ()))
        scanning = dict(enumerate(self.load.scanning))
        for node in self.topology.graph:
            share = energy.listen_per_sample * rates.get(node, 0.0) + scanning.get(node, 0.0)
            if self.wake_interval:
                checks = self.checks_per_wake_interval(node)
                share += energy.check_time * checks / self.wake_interval
            self.meter.listening[node] = min(max(share, least), 1.0)

    def _call_at(self, time: float, node: int, callback: Callable[..., None], *args: Any) -> None:
        """Call back at `time`, unless the node is down by then."""
        arrival = simpy.Timeout(self.env, max(time - self.env.now, 0.0))
        arrival.callbacks.append(lambda _: None if self.health.down[node] else callback(*args))
