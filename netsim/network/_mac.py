"""Medium access on a shared channel. Each node is a SimPy process that works off its queue."""

from abc import abstractmethod
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import simpy

from .._core import Fate, InputError, endless, stream
from ._channel import Channel
from ._energy import Meter
from ._health import Process
from ._links import LinkState
from ._radio import ACK_BYTES, ACK_WAIT, BYTE, TURNAROUND, air_time, spacing
from ._transport import Transport

_ACK = ACK_BYTES * BYTE
_BACKOFF_PERIOD, _ASSESSMENT = 320e-6, 128e-6
_BACKOFF_WINDOWS = (8, 16, 32, 32, 32)  # 2^BE for each of the five assessments


@dataclass(slots=True, eq=False)
class _Packet:
    number: int
    payload: Any
    size: int
    path: list[int]
    """Its last node holds the packet. A copy that an earlier node still sends is a duplicate."""


class _SharedTransport(Transport):
    models_noise = True
    meter: Meter

    def _prepare(self) -> None:
        nodes = range(len(self.uplinks))
        self._channel = Channel(self.topology)
        self._queues: list[deque[_Packet]] = [deque() for _ in nodes]
        self._wake: list[simpy.Event | None] = [None for _ in nodes]
        self._replying_until = [0.0 for _ in nodes]
        for node in nodes:
            if node != self.sink:
                draws = endless(stream(self.seed, "mac", self.topology.names[node]).random)
                self.env.process(self._serve(node, draws))

    def send(self, node: int, payload: Any, number: int, readings: int = 1) -> int:
        packet = _Packet(self.ledger.open(), payload, self.network.size_of(readings), [node])
        self._accept(node, packet)
        return packet.number

    @abstractmethod
    def _access(self, node: int, draws: Iterator[float]) -> Process:
        """Wait for the right to send. Returns whether it was won."""

    def _accept(self, node: int, packet: _Packet) -> None:
        if self.health.down[node]:
            self._drop(node, packet, Fate.node_down)
        elif node == self.sink:
            self.ledger.deliver(packet.number, packet.payload, self.env.now)
        elif len(self._queues[node]) >= self.network.queue:
            self._drop(node, packet, Fate.queue_full)
        else:
            self._queues[node].append(packet)
            if (wake := self._wake[node]) is not None:
                self._wake[node] = None
                wake.succeed()

    def _drop(self, node: int, packet: _Packet, fate: Fate) -> None:
        if packet.path[-1] == node:
            self.ledger.fates[packet.number] = fate

    def _on_down(self, node: int) -> None:
        while self._queues[node]:
            self._drop(node, self._queues[node].pop(), Fate.node_down)

    def _holds(self, node: int, packet: _Packet) -> bool:
        """False once a failure has emptied the queue."""
        return bool(self._queues[node]) and self._queues[node][0] is packet

    def _serve(self, node: int, draws: Iterator[float]) -> Process:
        env, queue = self.env, self._queues[node]
        while True:
            while not queue:
                wake = self._wake[node] = env.event()
                yield wake
            packet = queue[0]
            fate = yield from self._forward(node, packet, draws)
            if self._holds(node, packet):
                queue.popleft()
                if fate is None:
                    yield env.timeout(spacing(packet.size))
                else:
                    self._drop(node, packet, fate)

    def _forward(self, node: int, packet: _Packet, draws: Iterator[float]) -> Process:
        """Returns None once the packet is acknowledged, or else why it was given up."""
        link = self.uplinks[node]
        if link is None or link.receiver in packet.path:
            return Fate.no_route
        for _ in range(link.retries + 1):
            if not (yield from self._access(node, draws)):
                return Fate.channel_busy
            if not self._holds(node, packet):
                return Fate.node_down
            if (yield from self._exchange(node, link, packet, draws)):
                return None
        return Fate.node_down if self.health.down[link.receiver] else Fate.lost

    def _exchange(
        self, node: int, link: LinkState, packet: _Packet, draws: Iterator[float]
    ) -> Process:
        """Send one frame. Returns whether its acknowledgement came back."""
        env, channel, meter, health = self.env, self._channel, self.meter, self.health
        receiver, duration = link.receiver, air_time(packet.size)
        channel.turn_to_send(node, env.now, duration)
        yield env.timeout(TURNAROUND)
        frame = channel.transmit(node, env.now, duration)
        yield env.timeout(duration)
        meter.transmitting[node] += duration
        self.ledger.transmissions[packet.number] += 1
        chance = channel.chance_received(frame, receiver)
        if health.down[receiver] or health.outages[node, receiver] or not self._holds(node, packet):
            chance = 0.0
        meter.receiving[receiver] += duration if chance else 0.0
        if link.failure(next(draws), env.now, packet.size) is not None or next(draws) >= chance:
            yield env.timeout(ACK_WAIT)
            meter.receiving[node] += ACK_WAIT
            return False
        link.successes += 1
        channel.turn_to_send(receiver, env.now, _ACK)
        self._replying_until[receiver] = env.now + TURNAROUND + _ACK + TURNAROUND
        if packet.path[-1] == node:
            packet.path.append(receiver)
            self.ledger.hops[packet.number] += 1
            self._accept(receiver, packet)
        yield env.timeout(TURNAROUND)
        reply = channel.transmit(receiver, env.now, _ACK)
        yield env.timeout(_ACK)
        meter.transmitting[receiver] += _ACK
        if next(draws) < channel.chance_received(reply, node):
            meter.receiving[node] += TURNAROUND + _ACK
            return True
        yield env.timeout(ACK_WAIT - TURNAROUND - _ACK)
        meter.receiving[node] += ACK_WAIT
        return False


class CsmaTransport(_SharedTransport):
    def _access(self, node: int, draws: Iterator[float]) -> Process:
        env = self.env
        for window in _BACKOFF_WINDOWS:
            replying = max(self._replying_until[node] - env.now, 0.0)
            yield env.timeout(replying + int(next(draws) * window) * _BACKOFF_PERIOD + _ASSESSMENT)
            self.meter.receiving[node] += _ASSESSMENT
            if self._channel.is_clear(node, env.now):
                return True
        return False


class TdmaTransport(_SharedTransport):
    """A cycle has a slot for each node, and one more for each node whose route it is on.

    The farthest go first, so that a packet can cross the network within one cycle.
    """

    def _prepare(self) -> None:
        needed = TURNAROUND + air_time(self.largest) + TURNAROUND + _ACK + spacing(self.largest)
        needed = max(needed, TURNAROUND + air_time(self.largest) + ACK_WAIT)
        slot = self.network.slot or needed
        if slot < needed - 1e-9:
            raise InputError(f"network.slot: a frame and its reply need {needed:.6f} s")
        load = Counter(node for node in range(len(self.uplinks)) if node != self.sink)
        for node, parent in reversed(self.first_parents.items()):
            if parent != self.sink:
                load[parent] += load[node]
        self._slots: dict[int, list[float]] = {}
        taken = 0
        for node in sorted(load, key=lambda node: -self.depths.get(node, 0)):
            self._slots[node] = [slot * (taken + k) for k in range(load[node])]
            taken += load[node]
        self._cycle = slot * taken
        super()._prepare()

    def _access(self, node: int, draws: Iterator[float]) -> Process:
        slots, phase = self._slots[node], (self.env.now - 1e-9) % self._cycle
        index = bisect_left(slots, phase)
        start = slots[index] if index < len(slots) else slots[0] + self._cycle
        yield self.env.timeout(max(start - phase - 1e-9, 0.0))
        return True
