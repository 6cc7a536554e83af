"""The ideal network. Packets do not interact, so each one's journey is a short story of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._random import endless, stream
from .._vocabulary import Fate
from ._delays import Delay, draw_delays
from ._health import Process
from ._links import LinkState
from ._radio import air_time
from ._transport import Transport

_DRAWS_AT_ONCE = 256
_ROUNDING = 5e-10


class _Luck:
    """A source's draws. Its packet number n always gets row n, whatever befell the others."""

    def __init__(self, seed: int, name: str, delay: Delay, hops: int) -> None:
        self._losses, self._delays = stream(seed, "loss", name), stream(seed, "delay", name)
        self._delay, self._shape = delay, (max(_DRAWS_AT_ONCE // hops, 1), hops)
        self._block, self._first = np.zeros((0, 2, hops)), 0

    def row(self, number: int) -> list[list[float]]:
        """A uniform draw for each hop, and the delay of the first try at each."""
        while number - self._first >= len(self._block):
            self._first += len(self._block)
            draws = self._losses.random(self._shape)
            delays = draw_delays(self._delay, self._delays, draws.size).reshape(self._shape)
            self._block = np.stack([draws, delays], axis=1)
        return self._block[number - self._first].tolist()


class IdealTransport(Transport):
    def _prepare(self) -> None:
        self._luck: dict[int, _Luck] = {}
        self._spare_draws = endless(stream(self.seed, "spare loss").random)
        self._spare_delays: dict[LinkState, Iterator[float]] = {}

    def send(self, node: int, payload: Any, number: int, readings: int = 1) -> int:
        packet = self.ledger.open()
        if node not in self._luck:
            name, hops = self.topology.names[node], self.depths.get(node) or 1
            self._luck[node] = _Luck(self.seed, name, self.network.delay, hops)
        size = self.network.payload if readings == 1 else self.network.size_of(readings)
        journey = self._journey(packet, payload, size, node, *self._luck[node].row(number))
        if self.health.changing:
            self.env.process(journey)
        else:
            next(journey, None)  # nothing can change on the way, so it need not wait for the clock
        return packet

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
        time, end, visited = env.now, self.duration + _ROUNDING, [node]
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
