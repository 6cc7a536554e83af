"""One radio channel that all nodes share: who locks on to which frame, and whether it survives."""

from itertools import pairwise

from ._radio import CAPTURE, TURNAROUND, milliwatts, survival
from ._topology import Topology

_TIE = 1e-9  # a reply starts at the very instant that its receiver is ready


class Frame:
    """One frame on the air, or a frame repeated back to back for a receiver that sleeps."""

    __slots__ = ("end", "is_repeated", "overlaps", "powers", "start")

    def __init__(
        self, start: float, end: float, powers: dict[int, float], is_repeated: bool
    ) -> None:
        self.start, self.end, self.powers, self.is_repeated = start, end, powers, is_repeated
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
                power = frame.powers.get(node, 0.0)
                if frame.is_repeated and power > CAPTURE * self._noise:
                    return False
                energy += power
        return energy < self._threshold

    def turn_to_send(self, node: int, now: float, air_time: float) -> None:
        """The radio is half-duplex: it is deaf from now until it has turned back again."""
        self._locked[node] = None
        self._occupied_until[node] = now + TURNAROUND + air_time + TURNAROUND - _TIE

    def transmit(
        self, sender: int, now: float, air_time: float, is_repeated: bool = False
    ) -> Frame:
        if sender not in self._reach:
            powers = self._topology.heard_from(sender)
            audible = [(node, mw) for node, mw in powers.items() if mw > CAPTURE * self._noise]
            self._reach[sender] = powers, audible
        powers, audible = self._reach[sender]
        frame = Frame(now, now + air_time, powers, is_repeated)
        others = [other for other in self._on_air if other.end > now]
        for other in others:
            other.overlaps.append((now, frame.end, powers))
            frame.overlaps.append((now, other.end, other.powers))
        occupied_until, locked, end = self._occupied_until, self._locked, frame.end
        for node, power in () if is_repeated else audible:
            if occupied_until[node] <= now:
                if others:
                    disturbance = self._noise
                    for other in others:
                        disturbance += other.powers.get(node, 0.0)
                    if power <= CAPTURE * disturbance:
                        continue
                locked[node], occupied_until[node] = frame, end
        self._on_air = [*others, frame]
        return frame

    def chance_received(self, frame: Frame, node: int) -> float:
        """To be asked at the frame's end."""
        if self._locked[node] is not frame:
            return 0.0
        if not frame.overlaps:
            return survival(frame.powers[node] / self._noise, frame.end - frame.start)
        return self._survival(frame, node, frame.start, frame.end)

    def chance_on_waking(self, frame: Frame, node: int, start: float, end: float) -> float:
        """For the copy of a repeated frame that lasts from `start` to `end`."""
        is_sending = self._locked[node] is None and self._occupied_until[node] > start
        others = sum(powers.get(node, 0.0) for a, b, powers in frame.overlaps if a <= start < b)
        if is_sending or frame.powers.get(node, 0.0) <= CAPTURE * (self._noise + others):
            return 0.0
        return self._survival(frame, node, start, end)

    def _survival(self, frame: Frame, node: int, start: float, stop: float) -> float:
        """Each stretch between changes of interference must survive."""
        power = frame.powers[node]
        spans = [
            (max(a, start), min(b, stop), powers.get(node, 0.0))
            for a, b, powers in frame.overlaps
            if b > start
        ]
        edges = sorted({start, stop, *(time for span in spans for time in span[:2])})
        chance = 1.0
        for begin, end in pairwise(edges):
            interference = sum(mw for a, b, mw in spans if a <= begin < b)
            chance *= survival(power / (self._noise + interference), end - begin)
        return chance
