"""Medium access: when a node may send on the shared channel."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator

from .._core import SAME_INSTANT, InputError
from ._health import Process
from ._radio import ACK_TIME, ACK_WAIT, MOST_PAYLOAD, TURNAROUND, air_time, spacing
from ._shared import SharedTransport

_BACKOFF_PERIOD, _ASSESSMENT = 320e-6, 128e-6
_BACKOFF_WINDOWS = (8, 16, 32, 32, 32)  # 2^BE for each of the five assessments
_ROUNDING = 2 * SAME_INSTANT


class CsmaTransport(SharedTransport):
    def _prepare(self) -> None:
        self._repeats_frames = self._wake_interval > 0
        # A repeated frame fills the channel for up to a wake interval, so backoffs must be as long.
        self._contended_period = max(self._wake_interval / _BACKOFF_WINDOWS[0], _BACKOFF_PERIOD)
        super()._prepare()

    def _access(self, node: int, draws: Iterator[float], is_retry: bool) -> Process:
        env, period = self.env, self._contended_period if is_retry else _BACKOFF_PERIOD
        for window in _BACKOFF_WINDOWS:
            replying = max(self._replying_until[node] - env.now, 0.0)
            yield env.timeout(replying + int(next(draws) * window) * period + _ASSESSMENT)
            self.meter.receiving[node] += _ASSESSMENT
            if self._channel.is_clear(node, env.now):
                return True
            period = self._contended_period
        return False


class TdmaTransport(SharedTransport):
    """A cycle has a slot for each node, and one more for each node whose route it is on.

    The farthest go first, so that a packet can cross the network within one cycle. Where nodes
    send messages, a downlink follows: a slot for each child, and the nearest go first.
    With a wake interval, a cycle starts once in each, and radios sleep through the rest.
    """

    def _prepare(self) -> None:
        slot, owners = self._plan_slot(), self._plan_owners()
        self._slots: dict[int, list[float]] = {}
        for index, node in enumerate(owners):
            self._slots.setdefault(node, []).append(slot * index)
        self._cycle = self._wake_interval or slot * len(owners)
        if self._cycle < slot * len(owners) - _ROUNDING:
            raise InputError(
                f"network.wake_interval: must hold a TDMA cycle, whose {len(owners)} slots take "
                f"{slot * len(owners):.6f} s"
            )
        super()._prepare()

    def _plan_slot(self) -> float:
        packet = min(self.packet_size, MOST_PAYLOAD)
        largest = min(max(packet, self.message_size or 0, 1), MOST_PAYLOAD)
        slot = self.network.slot or _slot_for(largest)
        sizes = range(max(packet, 1), MOST_PAYLOAD + 1)
        fitting = [size for size in sizes if _slot_for(size) <= slot + _ROUNDING]
        if not fitting:
            raise InputError(f"network.slot: a frame and its reply need {_slot_for(packet):.6f} s")
        self._frame_payload = fitting[-1]
        return slot

    def _plan_owners(self) -> list[int]:
        load = Counter(node for node in self.topology.graph if node != self.sink)
        for node, parent in reversed(self.first_parents.items()):
            if parent != self.sink:
                load[parent] += load[node]
        owners = sorted(load.elements(), key=lambda node: -self.depths.get(node, 0))
        if self.message_size is not None:
            downlink = sorted(self.first_parents.values(), key=lambda n: (self.depths[n], n))
            owners += downlink or [self.sink]
        return owners

    def _checks(self, node: int) -> int:
        """It wakes for every slot in which a frame may come to it."""
        senders = self.topology.graph.pred[node]
        if self.message_size is None:
            senders = self.children(node)
        return sum(len(self._slots[sender]) for sender in senders)

    def _access(self, node: int, draws: Iterator[float], is_retry: bool) -> Process:
        slots, phase = self._slots[node], (self.env.now - _ROUNDING) % self._cycle
        index = bisect_left(slots, phase)
        start = slots[index] if index < len(slots) else slots[0] + self._cycle
        yield self.env.timeout(max(start - phase - _ROUNDING, 0.0))
        return True


def _slot_for(size: int) -> float:
    """Enough for a frame, and for its reply or the wait for one."""
    frame = TURNAROUND + air_time(size)
    return max(frame + TURNAROUND + ACK_TIME + spacing(size), frame + ACK_WAIT)
