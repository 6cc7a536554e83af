"""The table of every scheduled sample. Readings are drawn ahead, a sensor at a time, for speed."""

import numpy as np
import pandas as pd

from .._core import Fate, stream
from ..models import Readings
from ..network import NO_DELAY, Ledger, draw_delays
from ._world import World

_FATES = pd.Index([fate.name for fate in Fate])


class Samples:
    """Rows are grouped by sensor: sensor s owns rows starts[s]:starts[s + 1]."""

    def __init__(self, world: World) -> None:
        scenario, self.names = world.scenario, world.names
        sensors, seed = scenario.sensors, scenario.seed
        schedules = list(world.schedules())
        counts = [len(times) for times, _ in schedules]
        self.times, self.values = map(np.concatenate, zip(*schedules, strict=True))
        self.starts = np.r_[0, np.cumsum(counts)]
        self.sensors = np.arange(len(counts), dtype=np.int32).repeat(counts)
        self.fates = np.full(len(self.times), Fate.in_flight, np.uint8)
        self.packets = np.full(len(self.times), -1, np.int32)
        if scenario.rssi.sensitivity is not None:
            unheard = self.values[:, 0] < scenario.rssi.sensitivity
            self.values[unheard] = -np.inf if sensors.report_unheard else np.nan
            self.fates[unheard & (not sensors.report_unheard)] = Fate.unheard
        offsets = sensors.clock_errors("clock_offset", world.listed, seed)
        drifts = sensors.clock_errors("clock_drift", world.listed, seed)
        self.stamps = self.times.copy() if offsets or drifts else self.times
        self.latencies = None if sensors.latency == NO_DELAY else np.zeros(len(self.times))
        for sensor, (name, count) in enumerate(zip(self.names, counts, strict=True)):
            own = self.of(sensor)
            if sensors.dropout:
                dropped = stream(seed, "dropout", name).random(count) < sensors.dropout
                self.fates[own][dropped], self.values[own][dropped] = Fate.dropout, np.nan
            if self.latencies is not None:
                self.latencies[own] = draw_delays(
                    sensors.latency, stream(seed, "latency", name), count
                )
            if offsets or drifts:
                rate = 1 + drifts.get(name, 0.0) * 1e-6
                self.stamps[own] = (self.times[own] * rate + offsets.get(name, 0.0)).round(9)

    def of(self, sensor: int) -> slice:
        return slice(self.starts[sensor], self.starts[sensor + 1])

    def readings(self, rows: np.ndarray) -> Readings:
        """What the packets that carry these rows say."""
        width = self.values.shape[1]
        if width == 1:
            return Readings(self.stamps[rows], self.sensors[rows], self.values[rows, 0])
        channels = self.sensors[rows, None] * width + np.arange(width)
        return Readings(
            self.stamps[rows].repeat(width), channels.ravel(), self.values[rows].ravel()
        )

    def outcomes(self, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
        """Each row's fate and time of arrival."""
        fates = np.where(self.packets < 0, self.fates, self._of_packets(ledger.fates, 0))
        return fates, self._of_packets(ledger.arrivals, np.nan).round(9)

    def frame(self, ledger: Ledger) -> pd.DataFrame:
        """The `packets` frame, in order of sampling."""
        order = self.times.argsort(kind="stable")
        fates, arrivals = (column[order] for column in self.outcomes(ledger))
        sensors = self.sensors[order]
        read: dict[str, object] = {"rssi": self.values[order, 0]}
        if self.values.shape[1] == 2:
            read = {"rssi": np.nan, "x": self.values[order, 0], "y": self.values[order, 1]}
        columns = {
            "sensor": pd.Index(self.names).take(sensors),
            "seq": order - self.starts[sensors],
            "sampled_at": self.times[order],
            "stamped_at": self.stamps[order],
            **read,
            "arrived_at": arrivals,
            "hops": self._of_packets(ledger.hops, 0)[order],
            "transmissions": self._of_packets(ledger.transmissions, 0)[order],
            "fate": _FATES.take(fates),
        }
        return pd.DataFrame(columns, copy=False)

    def _of_packets(self, column: object, unsent: float) -> np.ndarray:
        values = np.asarray(column)
        return np.append(values, np.array(unsent, values.dtype))[self.packets]
