"""One radio channel that all nodes share: who locks on to which frame, and whether it survives."""

from itertools import pairwise

from ._radio import CAPTURE, TURNAROUND, milliwatts, survival
from ._topology import Topology

_TIE = 1e-9  # a reply starts at the very instant that its receiver is ready


class Frame:
    __slots__ = ("end", "overlaps", "powers", "start")

    def __init__(self, start: float, end: float, powers: dict[int, float]) -> None:
        self.start, self.end, self.powers = start, end, powers
        self.overlaps: list[tuple[float, float, dict[int, float]]] = []


class Channel:
    def __init__(self, topology: Topology) -> None:
        radio, count = topology.network.radio, len(topology.names)
        assert radio is not None
        self._topology = topology
        self._noise = float(milliwatts(radio.noise_floor))
        self._threshold = float(milliwatts(radio.cca_threshold))
        self._reach: dict[int, tuple[dict[int, float], list[tuple[int, float]]]] = {}
        self._on_air: list[Frame] = []
        self._locked: list[Frame | None] = [None] * count
        self._occupied_until = [0.0] * count  # by sending, or by the frame that it is locked on to

    def is_clear(self, node: int, now: float) -> bool:
        """A radio that is receiving a frame reports a busy channel, however weak the frame."""
        if self._occupied_until[node] > now:
            return False
        energy = 0.0
        for frame in self._on_air:
            if frame.end > now:
                energy += frame.powers.get(node, 0.0)
        return energy < self._threshold

    def turn_to_send(self, node: int, now: float, air_time: float) -> None:
        """The radio is half-duplex: it is deaf from now until it has turned back again."""
        self._locked[node] = None
        self._occupied_until[node] = now + TURNAROUND + air_time + TURNAROUND - _TIE

    def transmit(self, sender: int, now: float, air_time: float) -> Frame:
        if sender not in self._reach:
            powers = self._topology.heard_from(sender)
            audible = [(node, mw) for node, mw in powers.items() if mw > CAPTURE * self._noise]
            self._reach[sender] = powers, audible
        powers, audible = self._reach[sender]
        frame = Frame(now, now + air_time, powers)
        others = [other for other in self._on_air if other.end > now]
        for other in others:
            other.overlaps.append((now, frame.end, powers))
            frame.overlaps.append((now, other.end, other.powers))
        occupied_until, locked, end = self._occupied_until, self._locked, frame.end
        for node, power in audible:
            if occupied_until[node] <= now:
                disturbance = self._noise
                for other in others:
                    disturbance += other.powers.get(node, 0.0)
                if power > CAPTURE * disturbance:
                    locked[node], occupied_until[node] = frame, end
        self._on_air = [*others, frame]
        return frame

    def chance_received(self, frame: Frame, node: int) -> float:
        """At the frame's end: each stretch between changes of interference must survive."""
        if self._locked[node] is not frame:
            return 0.0
        power = frame.powers[node]
        if not frame.overlaps:
            return survival(power / self._noise, frame.end - frame.start)
        spans = [(a, min(b, frame.end), powers.get(node, 0.0)) for a, b, powers in frame.overlaps]
        edges = sorted({frame.start, frame.end, *(time for span in spans for time in span[:2])})
        chance = 1.0
        for begin, end in pairwise(edges):
            interference = sum(mw for a, b, mw in spans if a <= begin < b)
            chance *= survival(power / (self._noise + interference), end - begin)
        return chance
