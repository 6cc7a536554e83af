"""A sensor node, as a SimPy process."""

import math
from collections.abc import Iterator

import numpy as np
import simpy

from .._core import Fate
from ..network import Process, Transport
from ._samples import Samples
from ._sensors import Sensors

_ROWS_AT_ONCE = 128


class SensorNode:
    def __init__(
        self,
        env: simpy.Environment,
        node: int,
        settings: Sensors,
        samples: Samples,
        radio: Transport,
    ) -> None:
        self.env, self.node, self.samples, self.radio = env, node, samples, radio
        self._batch, self._threshold = settings.batch, settings.send_on_change
        self._rows = samples.of(node)
        self._first = int(self._rows.start)
        self._last_sent: list[float] | None = None
        self._ranks: np.ndarray | None = None
        if samples.latencies is not None:
            leaving = samples.times[self._rows] + samples.latencies[self._rows]
            self._ranks = leaving.argsort(kind="stable").argsort()

    def sense(self) -> Process:
        env, down = self.env, self.radio.health.down
        send = self._send if self._ranks is None else self._send_later
        held: list[int] = []
        for row, time in self._schedule():
            wait = time - env.now
            yield env.timeout(wait if wait > 0 else 0)
            if down[self.node]:
                self.samples.fates[[*held, row]], held = Fate.node_down, []
            elif self._threshold is not None and not self._has_changed(row, self._threshold):
                self.samples.fates[row] = Fate.suppressed
            else:
                held.append(row)
                if len(held) == self._batch:
                    send(held)
                    held = []

    def _schedule(self) -> Iterator[tuple[int, float]]:
        """The row and the time of each sample that is taken and heard."""
        for first in range(self._first, self._rows.stop, _ROWS_AT_ONCE):
            fates = self.samples.fates[first : min(first + _ROWS_AT_ONCE, self._rows.stop)]
            rows = first + np.flatnonzero(fates == 0)
            yield from zip(rows.tolist(), self.samples.times[rows].tolist(), strict=True)

    def _has_changed(self, row: int, threshold: float) -> bool:
        reading, last = self.samples.values[row].tolist(), self._last_sent
        if last is not None and (0.0 if reading == last else math.dist(reading, last)) < threshold:
            return False
        self._last_sent = reading
        return True

    def _send_later(self, rows: list[int]) -> None:
        ready = self.env.timeout(float(self.samples.latencies[rows[-1]]))  # type: ignore[index]
        ready.callbacks.append(lambda _: self._send(rows))

    def _send(self, rows: list[int]) -> None:
        seq = rows[-1] - self._first
        number = seq if self._ranks is None else int(self._ranks[seq])
        packet = self.radio.send(self.node, rows, number)
        for row in rows:
            self.samples.packets[row] = packet
