"""The table of every scheduled sample. Readings are drawn ahead, a sensor at a time, for speed."""

from array import array

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Fate, stream
from ...network import NO_DELAY, Columns, Ledger, draw_delays
from ..world import World

UNTOUCHED = Fate.suppressed
"""The fate of a sample that was taken and heard, until a program does something with it.

If none ever does, the program has indeed suppressed it.
"""
_ROUNDING = 1e-9  # seconds; times are kept to the nanosecond


class Samples:
    """Rows are grouped by sensor, and within a sensor by tag. Programs never see this table.

    Attributes, with an entry for each row:
        sensors: The number of the sensor that takes it.
        times, stamps: When it was taken, truly and by its sensor's clock, in seconds.
        values: What was read. Past a sensor's own width, a row has NaN.
        forwarded_stamps, forwarded_values: The same as the fusion center was told them. They are
            the very arrays above, until a program forwards a changed copy of a reading.
        latencies: The seconds before it can be sent. None if no sensor has a latency.
        packets: The number of its packet in the network's ledger, or −1 if it is in none.
        fates: Its fate, if it is in no packet.

    Attributes, with an entry for each sensor:
        widths: How many values it reads.
        counts: How many samples it has of each tag.
        latency_laws: The distribution of its latency.
        clocks: Its clock's rate, and its offset in seconds.
    """

    def __init__(self, world: World) -> None:
        self.names = world.names
        self.tags = list(world.paths)
        # Two growing buffers, as thousands of small arrays would leave their memory in pieces.
        times, values = array("d"), array("d")
        counts = []
        self.widths: list[int] = []
        for own_times, read, own_counts in world.schedules():
            times.frombytes(own_times.astype(float).tobytes())
            values.frombytes(read.astype(float).tobytes())
            counts.append(own_counts)
            self.widths.append(read.shape[1])
        self.counts = np.array(counts)
        self.latency_laws = [group.latency for group in world.instruments.groups]
        self.clocks = _clocks(world)
        self._starts = np.r_[0, self.counts.cumsum()]  # the first row of each sensor and tag

        self.times = np.array(times)
        size = len(self.times)
        self.sensors = np.arange(len(counts), dtype=np.int32).repeat(self.counts.sum(axis=1))
        self.stamps = self._stamps()
        self.latencies = self._draw_latencies(world.scenario.seed)
        self.values = np.full((size, max(self.widths)), np.nan)
        self.fates = np.full(size, UNTOUCHED, np.uint8)
        ends = np.cumsum(self.counts.sum(axis=1) * self.widths)
        for sensor, flat in enumerate(np.split(np.asarray(values), ends[:-1])):
            read = flat.reshape(-1, self.widths[sensor])
            self._take(sensor, read, world)
            self._miss_beeps(sensor, read, world)

        self.forwarded_stamps = self.stamps
        self.forwarded_values = self.values
        self.packets = np.full(size, -1, np.int32)
        self.further_packets: list[tuple[int, int]] = []  # (row, packet), if forwarded again
        self._fused_at: np.ndarray | None = None  # arrivals of samples that came inside messages

    # Before the run

    def _stamps(self) -> np.ndarray:
        if all(clock == (1, 0) for clock in self.clocks):
            return self.times
        rates, offsets = np.array(self.clocks)[self.sensors].T
        return (self.times * rates + offsets).round(9)

    def _draw_latencies(self, seed: int) -> np.ndarray | None:
        if all(law is NO_DELAY or law == NO_DELAY for law in self.latency_laws):
            return None
        counts = self.counts.sum(axis=1).tolist()
        by_sensor = zip(self.names, self.latency_laws, counts, strict=True)
        draws = [draw_delays(law, stream(seed, "latency", name), n) for name, law, n in by_sensor]
        return np.concatenate(draws, dtype=float)

    def _take(self, sensor: int, read: np.ndarray, world: World) -> None:
        """Fill in what one sensor read, less what it did not hear and what dropped out."""
        group = world.instruments.groups[sensor]
        measurement = world.instruments.installation_of(sensor).measurement
        rows = self.rows_of(sensor)
        values = self.values[rows, : self.widths[sensor]]  # these two are views
        fates = self.fates[rows]
        values[:] = read
        unheard = np.isnan(read).all(axis=1)
        if group.report_unheard and measurement.heard_above() is not None:
            values[unheard] = -np.inf
        else:
            fates[unheard] = Fate.unheard
        if group.dropout:
            rng = stream(world.scenario.seed, "dropout", self.names[sensor])
            dropped = rng.random(len(read)) < group.dropout
            fates[dropped] = Fate.dropout
            values[dropped] = np.nan

    def _miss_beeps(self, sensor: int, read: np.ndarray, world: World) -> None:
        """Mark the beeps that a sensor lost. One that collided keeps its value, for the budget."""
        beeps = world.beeps
        scan = world.instruments.scans[sensor]
        if beeps is None or scan is None or not len(read):
            return
        rows = self.rows_of(sensor)
        fates = self.fates[rows]
        missed = beeps.between_scans(scan, self.names[sensor]) & (fates == UNTOUCHED)
        fates[missed] = Fate.not_listening
        self.values[rows][missed] = np.nan

        measurement = world.instruments.installation_of(sensor).measurement
        strengths = measurement.strengths(read, beeps.distances(world.positions[sensor]))
        audible_strengths = np.where(np.isnan(read[:, 0]), np.nan, strengths)
        fates[beeps.collided(audible_strengths) & (fates == UNTOUCHED)] = Fate.collided

    # During the run

    def note_forwarded(self, row: int, stamp: float, value: np.ndarray) -> None:
        """Keep what a program made of a sample, unless an earlier packet holds it already."""
        if self.packets[row] >= 0:
            return
        if stamp != self.forwarded_stamps[row]:
            if self.forwarded_stamps is self.stamps:
                self.forwarded_stamps = self.stamps.copy()
            self.forwarded_stamps[row] = stamp
        if (value != self.forwarded_values[row, : len(value)]).any():
            if self.forwarded_values is self.values:
                self.forwarded_values = self.values.copy()
            self.forwarded_values[row, : len(value)] = value

    def rows_of(self, sensor: int, tag: int | None = None) -> slice:
        """The rows of one sensor, for one tag or for all."""
        first = sensor * len(self.tags) + (tag or 0)
        last = first + (len(self.tags) if tag is None else 1)
        return slice(int(self._starts[first]), int(self._starts[last]))

    def tags_and_seqs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of `rows`: its tag's number, and its place among that tag's at its sensor."""
        blocks = np.arange(self.counts.size, dtype=np.int32).repeat(self.counts.ravel())[rows]
        return blocks % len(self.tags), rows - self._starts[blocks]

    # After the run

    def settle(self, ledger: Ledger, outages: Columns, duration: float) -> None:
        """A row's packet is its first to arrive, and a node that was down took no sample."""
        if self.further_packets:
            arrivals = np.nan_to_num(ledger.arrivals, nan=np.inf)
            for row, packet in self.further_packets:
                if arrivals[packet] < arrivals[self.packets[row]]:
                    self.packets[row] = packet
        numbers = {name: number for number, name in enumerate(self.names)}
        for name, start, end in zip(outages["node"], outages["start"], outages["end"], strict=True):
            if name in numbers:
                self._miss_outage(numbers[name], start, end if end < duration else np.inf)

    def _miss_outage(self, sensor: int, start: float, end: float) -> None:
        rows = self.rows_of(sensor)
        times = self.times[rows]
        is_down = (times >= start - _ROUNDING) & (times < end - _ROUNDING)
        was_audible = np.isin(self.fates[rows], (UNTOUCHED, Fate.collided))
        self.fates[rows][is_down & was_audible] = Fate.node_down

    def settle_fused(
        self, rows: np.ndarray, arrivals: np.ndarray, fates: np.ndarray, outages: Columns
    ) -> None:
        """Set the fates of the samples that nodes fused, and of those yet to be.

        Args:
            rows: A sample's row, for each time that a node used one.
            arrivals: When that use reached the sink, in seconds; infinite if it never did.
            fates: What else became of it.
            outages: The columns of that frame.
        """
        arrived_at = np.full(len(self.times), np.inf)
        np.minimum.at(arrived_at, rows, arrivals)
        np.minimum.at(self.fates, rows, fates)  # the lowest counts: in flight, then any loss
        self.fates[np.isfinite(arrived_at)] = Fate.delivered
        self._fused_at = np.where(np.isfinite(arrived_at), arrived_at, np.nan)
        is_used = np.zeros(len(self.times), bool)
        is_used[rows] = True
        failure_times = failures_by_node(outages)
        for sensor, name in enumerate(self.names):
            failures = np.array(failure_times.get(name, ()))
            for tag in range(len(self.tags)):
                self._settle_pending(self.rows_of(sensor, tag), is_used, failures)

    def _settle_pending(self, own: slice, is_used: np.ndarray, failures: np.ndarray) -> None:
        """A sample after the last that a node used was waiting its turn when the node stopped."""
        times = self.times[own]
        lives = failures.searchsorted(times)  # how many failures came before each sample
        last_used = np.full(len(failures) + 1, -np.inf)
        np.maximum.at(last_used, lives[is_used[own]], times[is_used[own]])
        pending = (self.fates[own] == UNTOUCHED) & (times > last_used[lives])
        endings = np.where(lives < len(failures), Fate.node_down, Fate.in_flight)
        self.fates[own][pending] = endings[pending]

    def outcomes(self, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
        """Each row's fate and time of arrival."""
        fates = np.where(self.packets < 0, self.fates, self.by_packet(ledger.fates, unsent=0))
        if self._fused_at is not None:
            return fates, self._fused_at
        return fates, self.by_packet(ledger.arrivals, unsent=np.nan).round(9)

    def count_by_sensor(self, which: np.ndarray) -> np.ndarray:
        """For each sensor, how many of its rows the mask `which` picks."""
        return np.bincount(self.sensors[which], minlength=len(self.names))

    def by_packet(self, column: ArrayLike, unsent: float) -> np.ndarray:
        """For each row, its packet's entry in a column of the ledger; `unsent` if it has none."""
        entries = np.asarray(column)
        # Such a row's packet is −1, which picks the entry that is added at the end.
        return np.append(entries, np.array(unsent, entries.dtype))[self.packets]


def failures_by_node(outages: Columns) -> dict[str, list[float]]:
    """The times at which each node failed, if it ever did."""
    failures: dict[str, list[float]] = {}
    for name, start in zip(outages["node"], outages["start"], strict=True):
        failures.setdefault(name, []).append(start)
    return failures


def _clocks(world: World) -> list[tuple[float, float]]:
    """The rate and the offset of each sensor's clock. Drifts are given in parts per million."""
    offsets = world.instruments.clock_errors("clock_offset")
    rates = [1 + drift * 1e-6 for drift in world.instruments.clock_errors("clock_drift")]
    return list(zip(rates, offsets, strict=True))
