"""The ideal network. Packets do not interact, so each one's journey is a short story of its own."""

from collections.abc import Iterator
from typing import Any

from .._core import SAME_INSTANT, Fate, endless, stream
from ._delays import draw_delays
from ._draws import Luck
from ._health import Process
from ._links import LinkState
from ._radio import air_time
from ._transport import Transport


class IdealTransport(Transport):
    def _prepare(self) -> None:
        self._luck: dict[int, Luck] = {}
        self._spare_draws = endless(stream(self.seed, "spare loss").random)
        self._spare_delays: dict[LinkState, Iterator[float]] = {}
        self._end = self.duration + SAME_INSTANT

    def send(self, node: int, payload: Any, number: int, readings: int = 1) -> int:
        luck = self._luck.get(node) or self._luck_of(node)
        hops, delay = luck.foreseen(number)
        if (time := self.env.now + delay) <= self._end:
            luck.endings[hops] += 1
            if hops < luck.depth:
                return self.ledger.record(payload, hops, hops + 1, None)
            return self.ledger.record(payload, hops, hops, time)
        packet = self.ledger.open()
        size = self.network.size_of(readings)
        journey = self._journey(packet, payload, size, node, *luck.row(number))
        if self.health.changing:
            self.env.process(journey)
        else:
            next(journey, None)  # nothing can change on the way, so it need not wait for the clock
        return packet

    def _luck_of(self, node: int) -> Luck:
        route, hop = [], node
        while (link := self.uplinks[hop]) is not None:
            route.append(link)
            hop = link.receiver
        steady = not (self.health.changing or self.meter)
        foreseeable = route if steady and all(link.is_plain for link in route) else []
        names, hops = self.topology.names, self.depths.get(node) or 1
        luck = Luck(self.seed, names[node], self.network.delay, hops, foreseeable, len(names))
        return self._luck.setdefault(node, luck)

    def _settle(self) -> None:
        for luck in self._luck.values():
            luck.credit_links()

    def _journey(
        self,
        packet: int,
        payload: Any,
        size: int,
        node: int,
        draws: list[float],
        delays: list[float],
    ) -> Process:
        env, ledger, meter, health = self.env, self.ledger, self.meter, self.health
        uplinks, down, changing = self.uplinks, health.down, health.changing
        time, end, visited = env.now, self._end, [node]
        hops = tries = 0
        fate = Fate.node_down if down[node] else None
        while fate is None and node != self.sink:
            link = uplinks[node]
            if link is None or (changing and link.receiver in visited):
                fate = Fate.no_route
                break
            planned, retries = hops < len(draws), link.retries
            draw: float | None = draws[hops] if planned else next(self._spare_draws)
            time += (
                delays[hops] if planned and link.delay is None else self._spare_delay(node, link)
            )
            while True:
                if time > end:
                    fate = Fate.in_flight
                    break
                if changing and time > env.now:
                    ledger.hops[packet], ledger.transmissions[packet] = hops, tries
                    yield env.timeout(time - env.now)
                    if down[node]:
                        fate = Fate.node_down
                        break
                tries += 1
                draw = link.failure(draw, time, size)  # type: ignore[arg-type]
                if changing and (down[link.receiver] or health.outages[node, link.receiver]):
                    draw = next(self._spare_draws)
                if meter:
                    meter.transmitting[node] += air_time(size)
                    meter.receiving[link.receiver] += 0.0 if down[link.receiver] else air_time(size)
                if draw is None:
                    link.successes += 1
                    node, hops = link.receiver, hops + 1
                    visited.append(node)
                    break
                if not retries:
                    fate = Fate.node_down if down[link.receiver] else Fate.lost
                    break
                retries -= 1
                time += self._spare_delay(node, link)
        ledger.hops[packet], ledger.transmissions[packet] = hops, tries
        if fate is None:
            ledger.deliver(packet, payload, time)
        else:
            ledger.fates[packet] = fate

    def _spare_delay(self, sender: int, link: LinkState) -> float:
        """For a retry, a detour, or a link with a delay of its own."""
        if link not in self._spare_delays:
            names, delay = self.topology.names, link.delay or self.network.delay
            rng = stream(self.seed, "spare delay", names[sender], names[link.receiver])
            self._spare_delays[link] = endless(lambda count: draw_delays(delay, rng, count))
        return next(self._spare_delays[link])
