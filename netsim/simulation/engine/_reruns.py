"""One run, made again with loss or delay switched off, for programs that react to the network.

The real run is recorded. A stand-in network with the same nodes, links and routes then gives each
packet the fate and the delay of the real one that its source sent nearest in time. So bursts,
collisions and queues are kept for any kind of network, and the runs stay paired.
"""

import copy
import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import simpy

from ..._core import Fate, collected_warnings, warn
from ...network import NO_DELAY, Faults, Load, NodeFailure, Packet, Topology, Transport
from ...results import Result
from ..scenario import Scenario
from ._run import simulate
from ._samples import UNTOUCHED, Samples

_CENTER = -1  # as a receiver: the fusion center, through any sink


class _Way(NamedTuple):
    """From one node to another, or to the fusion center."""

    source: int
    receiver: int
    is_broadcast: bool


class _Trip(NamedTuple):
    """What became of one packet on one way."""

    sent_at: float
    delay: float  # in seconds; NaN if it was lost, and infinite if the run ended first


class Reruns:
    """Makes the real run. `errors` then runs it again with any of its faults undone."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._record = record = _Record()
        self._real = simulate(scenario, keep_clouds=False, start=record.start)
        for message in self._real.warnings:
            warn(message)
        record.settle()
        self._names = record.network.topology.names
        link_ends = {name for outage in scenario.network.faults.links for name in outage.between}
        losers = {name for name, share in self.lost().items() if share}
        self._faulty = losers | set(self._real.outages["node"]) | (link_ends & set(self._names))
        self._prompt = scenario._with_sensors("latency", 0.0)
        self._has_delay = record.has_delay or any(
            group.latency != NO_DELAY for group in scenario.sensors.resolved_groups().values()
        )
        self._known = {(frozenset(self._faulty), self._has_delay): _errors(self._real, scenario)}

    def lost(self) -> dict[str, float]:
        """For each node, relays and sinks too, the share of its packets that were lost.

        A beep that collided at a sensor counts as one that it lost.
        """
        lost = Counter(dict(enumerate(self._record.collided)))
        sent = lost.copy()
        for way, trips in self._record.trips.items():
            sent[way.source] += len(trips)
            lost[way.source] += sum(math.isnan(trip.delay) for trip in trips)
        return {name: lost[node] / max(sent[node], 1) for node, name in enumerate(self._names)}

    def errors(self, lossy: Collection[str], delay: bool = True) -> dict[str, float]:
        """Each filter's mean squared error, if only the `lossy` nodes lose packets or fail."""
        case = frozenset(self._faulty.intersection(lossy)), delay and self._has_delay
        if case not in self._known:
            scenario = self._scenario if delay else self._prompt
            with collected_warnings():  # they would be about a network that the user does not have
                result = simulate(scenario, keep_clouds=False, start=partial(self._start, *case))
            self._known[case] = _errors(result, scenario)
        return self._known[case]

    def _start(
        self,
        lossy: frozenset[str],
        delay: bool,
        env: simpy.Environment,
        real: Topology,
        load: Load,
        samples: Samples,
    ) -> Transport:
        """Batteries that ran flat in the real run become failures at the same times."""
        faults = real.network.faults
        outages = self._real.outages[["node", "start", "end"]].itertuples(index=False)
        failures = [
            NodeFailure(node=node, start=start, end=end if end < real.duration else None)
            for node, start, end in outages
            if node in lossy and start < end
        ]
        cuts = [outage for outage in faults.links if lossy.intersection(outage.between)]
        kept = Faults(nodes=tuple(failures), links=tuple(cuts), detection=faults.detection)
        topology = copy.copy(real)
        unmetered = {"energy": None, "wake_interval": None, "log_transmissions": False}
        topology.network = real.network.model_copy(update={"faults": kept, **unmetered})
        sources = {node for node, name in enumerate(self._names) if name in lossy}
        is_spared = (samples.fates == Fate.collided) & ~np.isin(samples.sensors, list(sources))
        samples.fates[is_spared] = UNTOUCHED
        return _StandIn(env, topology, load, self._record, sources, delay)


def _errors(result: Result, scenario: Scenario) -> dict[str, float]:
    if not result._has_truth:
        raise ValueError("the recording has no true x and y, so there is no error to split")
    squares = result.summary()["rmse"] ** 2
    return {name: float(square) for name, square in squares.items() if name in scenario.filters}


class _Record:
    """Watches the real network.

    Attributes:
        trips: After `settle`, those of each way, in order of time.
        collided: How many beeps collided at each sensor.
    """

    def __init__(self) -> None:
        self.trips: dict[_Way, list[_Trip]] = defaultdict(list)
        self._uplinks: list[tuple[int, float, int]] = []  # source, time and row in the ledger

    def start(
        self, env: simpy.Environment, topology: Topology, load: Load, samples: Samples
    ) -> Transport:
        """The network's records lack who sent a packet and when, so listen in."""
        self.collided = np.bincount(samples.sensors[samples.fates == Fate.collided]).tolist()
        network = topology.network.start(env, topology, load)
        send = network.send

        def send_and_note(node: int, *packet: Any) -> int:
            row: int = send(node, *packet)
            self._uplinks.append((node, env.now, row))
            return row

        network.send = send_and_note
        self.network: Transport = network
        return network

    def settle(self) -> None:
        ledger = self.network.ledger
        messages = self.network.messages
        for source, time, row in self._uplinks:
            self._note(_Way(source, _CENTER, False), time, ledger.arrivals[row], ledger.fates[row])
        heard_at: dict[tuple[int, int], float] = {}  # by a broadcast's row and its receiver
        hearings = (column.tolist() for column in messages.hearings())
        for row, receiver, time in zip(*hearings, strict=True):
            heard_at.setdefault((row, receiver), time)
        for row, (time, source, addressee) in enumerate(messages.sendings()):
            hearers = self.network.topology.graph[source] if addressee is None else [addressee]
            for receiver in hearers:
                arrival = messages.arrivals[row]
                if addressee is None:
                    arrival = heard_at.get((row, receiver), math.nan)
                way = _Way(source, receiver, addressee is None)
                self._note(way, time, arrival, messages.fates[row])

    @property
    def has_delay(self) -> bool:
        return any(trip.delay > 0 for trips in self.trips.values() for trip in trips)

    def _note(self, way: _Way, sent_at: float, arrival: float, fate: int) -> None:
        delay = math.inf if fate == Fate.in_flight else arrival - sent_at
        self.trips[way].append(_Trip(sent_at, delay))


class _StandIn(Transport):
    """A network that does to each packet what the real one did, less the faults that are off.

    Args:
        lossy: The nodes whose packets may be lost.
        delay: Whether packets take time.
    """

    def __init__(
        self,
        env: simpy.Environment,
        topology: Topology,
        load: Load,
        record: _Record,
        lossy: Collection[int],
        delay: bool,
    ) -> None:
        self.models_noise = record.network.models_noise  # so that routes are chosen alike
        super().__init__(env, topology, load)
        self._trips = record.trips
        self._lossy = lossy
        self._delay = delay
        self._taken = Counter[tuple[_Way, int]]()
        self._delays = {
            way: [trip.delay for trip in trips if math.isfinite(trip.delay)]
            for way, trips in record.trips.items()
        }
        self._all_delays = [delay for own in self._delays.values() for delay in own] or [0.0]

    def carry(self, packet: Packet) -> None:
        source = packet.path[0]
        if self.health.down[source]:
            return self.drop(packet, "node_down")
        if packet.is_broadcast:
            receivers = list(self.topology.graph[source])
        elif packet.is_uplink:
            receivers = (self.route(source) or self.topology.sinks[:1])[-1:]
        else:
            receivers = [packet.destination]
        is_under_way = False
        for receiver in receivers:
            way = _Way(source, _CENTER if packet.is_uplink else receiver, packet.is_broadcast)
            arrival = self.env.now + self._delay_on(way)
            is_under_way |= arrival == math.inf
            if math.isfinite(arrival) and not self.health.down[receiver]:
                self.deliver(packet, receiver, arrival)
        return None if is_under_way else self.drop(packet, "lost")  # unless it was delivered

    def _delay_on(self, way: _Way) -> float:
        """As in a `_Trip`. A packet that is spared its loss takes a delivered one's delay."""
        delay = self._real_delay(way)
        if delay is not None and math.isnan(delay) and way.source in self._lossy:
            return math.nan
        if not self._delay:
            return 0.0
        if delay is not None and not math.isnan(delay):
            return delay
        pool = self._delays.get(way) or self._all_delays
        return pool[int(next(self.draws("stand-in", way.source)) * len(pool))]

    def _real_delay(self, way: _Way) -> float | None:
        """That of the trip nearest in time, or None if the real run never went this way."""
        if not (trips := self._trips.get(way)):
            return None
        now = self.env.now
        after = bisect_left(trips, now, key=_sent_at)
        nearest = min(
            map(_sent_at, trips[max(after - 1, 0) : after + 1]), key=lambda t: abs(t - now)
        )
        # Packets that left at one instant are taken in turn.
        first = bisect_left(trips, nearest, key=_sent_at)
        count = bisect_right(trips, nearest, key=_sent_at) - first
        turn = self._taken[way, first] % count
        self._taken[way, first] += 1
        return trips[first + turn].delay


def _sent_at(trip: _Trip) -> float:
    return trip.sent_at
