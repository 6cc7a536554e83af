"""The ideal network. Packets do not interact, so each one's journey is worked out on its own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import simpy

from .._core import SAME_INSTANT, Fate, draw_delays, endless, listing, stream, warn
from ._draws import PacketDraws
from ._health import Process
from ._ledger import ANY_SINK
from ._links import LinkState
from ._transport import Packet, Transport


class IdealTransport(Transport):
    """A payload of any size crosses a hop in one try, which costs all the frames that it fills.

    While nothing can fail, a journey is worked out at once, without waiting for the clock. In a
    steady network, readings of the usual size keep to one route, and their tries are only counted.
    They are charged in `finish`.
    """

    def prepare(self) -> None:
        topology = self.topology
        self._packet_draws: list[PacketDraws | None] = [None] * len(topology.names)
        self._spare_draws = endless(stream(topology.seed, "spare loss").random)
        self._delays: dict[tuple[str, int, LinkState | None], Iterator[float]] = {}
        self._links_from: dict[int, tuple[list[LinkState], bool]] = {}  # and if all share a delay
        self._end = topology.duration + SAME_INSTANT
        self._usual_size = self.load.packet_size
        self._is_steady = (
            self.network.frames_for(self._usual_size) == 1
            and not (self.health.changing or self.log or self.wake_interval)
            and not self._may_empty_a_battery()
        )

    def send(self, node: int, payload: Any, number: int, size: int | None = None) -> int:
        if size is None:
            size = self._usual_size
        draws = self._packet_draws[node] or self._start_draws(node)
        hops, delay = draws.precomputed(number)
        arrival = self.env.now + delay
        if arrival <= self._end and size == self._usual_size:
            draws.endings[hops] += 1
            if hops < draws.depth:
                return self.ledger.record(payload, hops, hops + 1, None)
            if self.on_arrival is not None:
                self._call_at(arrival, node, self.on_arrival, node, payload)
            return self.ledger.record(payload, hops, hops, arrival)
        if draws.route and size == self._usual_size:
            return self._counted_journey(node, payload, draws, draws.place_of(number))
        packet = Packet(self.ledger, self.ledger.open(), payload, size, ANY_SINK, [node])
        row = slice(draws.place_of(number), draws.place_of(number + 1))
        planned = draws.draws[row], draws.delays[row]
        self._start(self._journey(packet, "spare delay", self._spare_draws, *planned))
        return packet.row

    def carry(self, packet: Packet) -> None:
        if packet.is_broadcast:
            simpy.Process(self.env, self._broadcast(packet))
        else:
            draws = self.draws("message loss", packet.path[0])
            self._start(self._journey(packet, "message delay", draws))

    def finish(self) -> None:
        for draws in filter(None, self._packet_draws):
            draws.credit_links()
        for link in self.routes.links.values():
            self.charge_sending(link.sender, self._usual_size, link.unmetered)
            self.meter.receiving[link.receiver] += link.unmetered * self.air_time(self._usual_size)
            link.unmetered = 0
        if self.network.metered is not None:
            self._warn_of_overload()

    def _may_empty_a_battery(self) -> bool:
        """Whether one node could, if it had to receive and send every try of every sample."""
        tries = self.load.sample_rate * self.topology.duration * (self.network.retries + 1)
        busy_seconds = 2 * tries * self.air_time(self._usual_size)
        most_joules = max(self.meter.watts) * (self.topology.duration + busy_seconds)
        return most_joules >= min(self.meter.batteries)

    def _warn_of_overload(self) -> None:
        """Nothing here stops a node from sending many packets at once."""
        # The last try is charged whole, and may be repeated for a wake interval.
        last_try = self.wake_interval + self.air_time(self.network.frame_payload)
        overloaded = [
            name
            for node, name in enumerate(self.topology.names)
            if self.meter.transmitting[node]
            > self.health.alive(node, self.topology.duration) + last_try
        ]
        if overloaded:
            warn(
                "the network is overloaded, so its delays and losses are too low. Send less, or "
                'let network.mac = "csma" show the queues and collisions. Nodes that transmit for '
                "longer than the run lasts, or than they live, which no radio can: "
                f"{listing(overloaded)}"
            )

    def _start(self, journey: Process) -> None:
        if self.health.changing:
            self.env.process(journey)
        else:
            next(journey, None)  # it never yields, so this runs it to its end

    def _start_draws(self, node: int) -> PacketDraws:
        """The draws of a node's packets, with its route if the network is steady."""
        route = []
        holder = node
        while self._is_steady and (link := self.routes.uplinks[holder]) is not None:
            route.append(link)
            holder = link.receiver
        names = self.topology.names
        hops = self.depths.get(node) or 1
        draws = PacketDraws(
            self.topology.seed, names[node], self.network.delay, hops, route, len(names)
        )
        self._packet_draws[node] = draws
        return draws

    def _counted_journey(self, source: int, payload: Any, own: PacketDraws, first: int) -> int:
        """Follow a steady route with the draws from `first` on. Returns the ledger's row."""
        time = self.env.now
        hops = tries = 0
        for link in own.route:
            draw: float | None = own.draws[first + hops]
            last_try = tries + 1 + link.retries
            delay = own.delays[first + hops] if link.delay is None else None
            while draw is not None:
                if tries == last_try:
                    return self.ledger.record(payload, hops, tries, None)
                time += self._delay("spare delay", link.sender, link) if delay is None else delay
                if time > self._end:
                    row = self.ledger.record(payload, hops, tries, None)
                    self.ledger.fates[row] = Fate.in_flight
                    return row
                tries += 1
                link.unmetered += 1
                draw = link.failure(draw, time, self._usual_size)
                delay = None
            link.successes += 1
            hops += 1
        if self.on_arrival is not None:
            self._call_at(time, source, self.on_arrival, source, payload)
        return self.ledger.record(payload, hops, tries, time)

    def _journey(
        self,
        packet: Packet,
        delay_stream: str,
        spare_draws: Iterator[float],
        planned_draws: Sequence[float] = (),
        planned_delays: Sequence[float] = (),
    ) -> Process:
        """Take a packet over one hop after another, until it arrives or meets its fate.

        Args:
            packet: The packet, at its source.
            delay_stream, spare_draws: For the delays and the uniform draws that are not planned.
            planned_draws, planned_delays: For the first try at each hop, as far as they go.
        """
        env = self.env
        down = self.health.down
        changing = self.health.changing
        time = env.now
        node = packet.path[0]
        if down[node]:
            return self.drop(packet, "node_down")
        while not self.has_arrived(packet, node):
            link = self.routes.next_link(node, packet.destination)
            if link is None or (changing and link.receiver in packet.path):
                return self.drop(packet, "no_route")
            hop = len(packet.path) - 1
            is_planned = hop < len(planned_draws)
            draw = planned_draws[hop] if is_planned else next(spare_draws)
            if is_planned and link.delay is None:
                time += planned_delays[hop]
            else:
                time += self._delay(delay_stream, node, link)
            retries = link.retries
            while True:
                wait = self.wait_for_wake_up(node) if self.wake_interval else 0.0
                time += wait
                if time > self._end:
                    return None  # it stays in flight
                if changing and time > env.now:
                    yield env.timeout(time - env.now)
                    if down[node]:
                        return self.drop(packet, "node_down")
                retry_draw = link.failure(draw, time, packet.size)
                if changing and (down[link.receiver] or self.health.outages[node, link.receiver]):
                    retry_draw = next(spare_draws)
                time += self._charge_try(packet, link, time, wait, received=retry_draw is None)
                if retry_draw is None:
                    break
                if not retries:
                    return self.drop(packet, "node_down" if down[link.receiver] else "lost")
                retries -= 1
                draw = retry_draw
                time += self._delay(delay_stream, node, link)
            node = link.receiver
            packet.move_to(node)
        return self.deliver(packet, node, time)

    def _charge_try(
        self, packet: Packet, link: LinkState, time: float, wait: float, received: bool
    ) -> float:
        """Returns how much longer the sender goes on: with no reply, to the interval's end."""
        if not self.health.down[link.receiver]:
            self.meter.receiving[link.receiver] += self.air_time(packet.size)
        self.record_try(link, time, received)
        self.transmit(packet, link.sender, packet.size)
        if not self.wake_interval:
            self.health.check_battery(link.sender)
            return 0.0
        repeating = wait if received else self.wake_interval
        self.charge_repeats(link, repeating, self.air_time(packet.size))
        return repeating - wait

    def _broadcast(self, message: Packet) -> Process:
        env = self.env
        health = self.health
        sender = message.path[0]
        start = env.now
        if health.down[sender]:
            return self.drop(message, "node_down")
        self.transmit(message, sender, message.size)
        self.meter.transmitting[sender] += self.wake_interval
        health.check_battery(sender)
        for delay, links in self._hearers_by_delay(sender):
            if start + delay > env.now:
                yield simpy.Timeout(env, start + delay - env.now)
            if health.down[sender]:
                break
            if receivers := self._receivers(message, links):
                self.messages.hear(message.row, receivers, env.now)
                # One event serves them all. A deadline of this very instant comes before it.
                simpy.Timeout(env, 0.0).callbacks.append(
                    partial(self._hand_out, message, receivers)
                )
        return self.drop(message, "node_down" if health.down[sender] else "lost")  # if unheard

    def _hand_out(self, message: Packet, receivers: list[int], _: simpy.Event) -> None:
        for receiver in receivers:
            if self.on_message is not None and not self.health.down[receiver]:
                self.on_message(receiver, message.path[0], message.payload)

    def _receivers(self, message: Packet, links: list[LinkState]) -> list[int]:
        """Try each link now, and return the ends of those that carry the broadcast."""
        health = self.health
        down = health.down
        receiving = self.meter.receiving
        now = self.env.now
        size = message.size
        air_time = self.air_time(size)
        receivers = []
        for link, draw in zip(links, self.draws("message loss", message.path[0]), strict=False):
            receiver = link.receiver
            heard = link.failure(draw, now, size) is None
            if down[receiver]:
                heard = False
            else:
                receiving[receiver] += air_time
                if health.changing and health.outages[link.sender, receiver]:
                    heard = False
            self.record_try(link, now, heard)
            if heard:
                receivers.append(receiver)
        return receivers

    def _hearers_by_delay(self, sender: int) -> list[tuple[float, list[LinkState]]]:
        """It is one transmission, so it has one delay, but for links with a delay of their own."""
        usual = self._delay("broadcast delay", sender, None)
        if sender not in self._links_from:
            links = [self.routes.link(sender, each) for each in self.topology.graph[sender]]
            are_alike = not self.wake_interval and all(link.delay is None for link in links)
            self._links_from[sender] = links, are_alike
        links, are_alike = self._links_from[sender]
        if links and are_alike:
            return [(usual, links)]
        hearers = defaultdict(list)
        for link in links:
            delay = usual if link.delay is None else self._delay("message delay", sender, link)
            wait = self.wait_for_wake_up(sender) if self.wake_interval else 0.0
            hearers[delay + wait].append(link)
        return sorted(hearers.items())

    def _delay(self, purpose: str, sender: int, link: LinkState | None) -> float:
        """A draw for a message, a retry, a detour, or a link with a delay of its own."""
        if (delays := self._delays.get((purpose, sender, link))) is None:
            names = self.topology.names
            delay = (link and link.delay) or self.network.delay
            receiver = names[link.receiver] if link else ""
            rng = stream(self.topology.seed, purpose, names[sender], receiver)
            delays = endless(lambda count: draw_delays(delay, rng, count))
            self._delays[purpose, sender, link] = delays
        return next(delays)
