"""Between the programs and the table of samples: it hands readings out, and notes their packets."""

from array import array
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import simpy

from ..._core import Fate, endless, stream
from ...network import Transport, draw_delays
from ...nodes import NoisyReading, Reading
from ..scenario import Scenario, packet_size
from ._samples import UNTOUCHED, Samples

_VARIANCE_SIZE = 4  # bytes
_new = tuple.__new__  # makes a named tuple four times as fast as calling its class


class Hardware:
    """What `netsim.nodes` asks of a run; its `Hardware` protocol describes the methods."""

    def __init__(
        self, env: simpy.Environment, scenario: Scenario, samples: Samples, network: Transport
    ) -> None:
        self._env = env
        self._scenario = scenario
        self._samples = samples
        self._network = network
        self._tags = {name: number for number, name in enumerate(samples.tags)}
        self._numbers = {name: number for number, name in enumerate(samples.names)}
        sensors = self._numbers.values()
        self._first_rows = {  # by tag, and then by the sensor's number
            tag: array("q", [samples.rows_of(sensor, each).start for sensor in sensors])
            for tag, each in self._tags.items()
        }
        self._names = network.topology.names
        self._widths = dict(zip(samples.names, samples.widths, strict=True))
        # Memory views give single entries as plain numbers, twice as fast as arrays do.
        columns = samples.fates, samples.times, samples.stamps, samples.values.reshape(-1)
        self._views: list[Any] = [column.data for column in columns]
        self._packets = samples.packets.data
        self._latencies = None if samples.latencies is None else samples.latencies.data
        self._ranks = None
        if samples.latencies is not None or len(self._tags) > 1:
            self._ranks = _ranks(samples).data
        self._next_numbers = array("q", [0]) * len(self._names)  # of each node's packets
        self._delays: dict[int, Iterator[float]] = {}
        self._single_size = scenario.network.size_of(1)

    def schedule(self, node: int, target: str, since: float) -> Iterator[tuple[float, Reading]]:
        if node >= len(self._numbers):
            return iter(())
        rows = self._samples.rows_of(node, self._tags[target])
        first = rows.start + int(self._samples.times[rows].searchsorted(since))
        return self._readings(self._names[node], target, range(first, rows.stop), rows.start)

    def _readings(
        self, name: str, target: str, rows: range, first_row: int
    ) -> Iterator[tuple[float, Reading]]:
        """All sensors read the same few views, so that thousands of them need little memory."""
        fates, times, stamps, values = self._views
        width = self._widths[name]
        stride = self._samples.values.shape[1]
        untouched = UNTOUCHED.value
        for row in rows:
            if fates[row] == untouched:
                at = row * stride
                value = values[at] if width == 1 else tuple(values[at : at + width])
                yield times[row], _new(Reading, (stamps[row], value, name, target, row - first_row))

    def clock(self, node: int) -> tuple[float, float]:
        return self._samples.clocks[node] if node < len(self._numbers) else (1.0, 0.0)

    def latency(self, node: int) -> float:
        if self._latencies is None or node >= len(self._numbers):
            return 0.0
        if node not in self._delays:
            rng = stream(self._scenario.seed, "message latency", self._names[node])
            self._delays[node] = endless(
                partial(draw_delays, self._samples.latency_laws[node], rng)
            )
        return next(self._delays[node])

    def accept(self, reading: object, target: str) -> Reading:
        if not isinstance(reading, Reading):
            raise TypeError(f"forward takes a Reading, not {reading!r}; for other things use send")
        samples = self._samples
        sensor = self._numbers.get(reading.sensor)
        own = range(0) if sensor is None else range(samples.counts[sensor, self._tags[target]])
        if reading.target != target or reading.seq not in own:
            raise ValueError(f"no sensor took {reading}; change only a reading's value and time")
        value = np.array(reading.value, float).ravel()
        width = self._widths[reading.sensor]
        if len(value) != width or not (value < np.inf).all() or not np.isfinite(reading.time):
            wanted = {1: "a number", 2: "a pair of numbers"}.get(width, f"{width} numbers")
            raise ValueError(f"{reading} needs a finite time, and {wanted} as its value")
        samples.note_forwarded(self.row_of(reading), reading.time, value)
        return reading._replace(value=value.item() if width == 1 else tuple(value.tolist()))

    def hold(self, readings: Sequence[Reading], lost: bool = False) -> None:
        for reading in readings:
            self._samples.fates[self.row_of(reading)] = Fate.node_down if lost else Fate.in_flight

    def forward(self, node: int, readings: Sequence[Reading], bits: int | None) -> None:
        _, _, sensor, _, seq = readings[-1]
        row = self.row_of(readings[-1])
        widths = [self._widths[reading.sensor] for reading in readings]
        size = packet_size(self._scenario.network, widths, bits)
        size += sum(_VARIANCE_SIZE * len(r.variances) for r in readings if type(r) is NoisyReading)
        # A packet is numbered by its sample, so that its draws do not depend on other samples.
        is_own = sensor == self._names[node]
        number = 0
        if is_own:
            number = seq if self._ranks is None else self._ranks[row]
        if self._latencies is None or node >= len(self._numbers):
            self._send(node, readings, row, number, size)
        else:
            self.hold(readings)
            ready = self._env.timeout(self._latencies[row] if is_own else self.latency(node))
            ready.callbacks.append(lambda _: self._send(node, readings, row, number, size))

    def forward_own(self, node: int, reading: Reading) -> None:
        if self._latencies is not None:
            return self.forward(node, (reading,), None)
        number = reading.seq
        row = self._first_rows[reading.target][node] + number
        if self._ranks is not None:
            number = self._ranks[row]
        if number < self._next_numbers[node] or self._packets[row] >= 0:
            return self._send(node, (reading,), row, number, self._single_size)
        self._next_numbers[node] = number + 1
        self._packets[row] = self._network.send(node, (reading,), number, self._single_size)

    def _send(
        self, node: int, readings: Sequence[Reading], row: int, number: int, size: int
    ) -> None:
        if number < self._next_numbers[node]:
            number = self._next_numbers[node]
        self._next_numbers[node] = number + 1
        packet = self._network.send(node, readings, number, size)
        packets = self._packets
        for each in (row,) if len(readings) == 1 else map(self.row_of, readings):
            if packets[each] < 0:
                packets[each] = packet
            else:
                self._samples.further_packets.append((each, packet))

    def row_of(self, reading: Reading) -> int:
        """The reading's row in the table of samples."""
        return self._first_rows[reading.target][self._numbers[reading.sensor]] + reading.seq


def _ranks(samples: Samples) -> np.ndarray:
    """Each row's place among those of its sensor, by the time at which it would leave."""
    leaving = samples.times + (0.0 if samples.latencies is None else samples.latencies)
    ranks = np.empty(len(leaving), np.int32)
    for own in map(samples.rows_of, range(len(samples.names))):
        ranks[own] = leaving[own].argsort(kind="stable").argsort()
    return ranks
