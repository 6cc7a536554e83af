"""A real log in place of simulated readings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import Field

from .._core import InputError, Limits, remembered
from .._io import InputFile
from ..models import Path
from ..recordings import LogFormat, Origin, read_readings

_read_log = remembered(read_readings)
_LONGEST_GAP_IN_TRUTH = 5.0  # seconds, or times the usual gap if that is longer


class Recording(LogFormat):
    """A real log, whose readings go through the simulated network."""

    file: InputFile = Field(description="The log")
    simulate: bool = Field(
        default=False,
        description="Keep the log's times and true path, but draw the readings from `rssi`",
    )


class Playback:
    """A recording once read: its `log`, its `duration`, its usual `period` and the true `path`."""

    def __init__(
        self,
        recording: Recording,
        sensors: Sequence[str],
        report_period: float,
        limits: Limits,
        origin: Origin | None = None,
    ) -> None:
        self.log = log = _read_log(
            recording.file, "log", tuple(sensors), recording, limits, origin, True
        )
        times = log["time"].to_numpy()
        self.duration, pauses = float(times[-1]), np.diff(times, prepend=0.0)
        cause = f"{recording.file} spans {self.duration:,.0f} s"
        if pauses.max() > self.duration / 2:
            cause += f", with a gap of {pauses.max():,.0f} s after {pauses.argmax()} readings"
            cause += " (a wrong timestamp?)"
        limits.check("reports", self.duration / report_period, f"{cause}; at fusion.period")
        gaps = log.groupby("sensor")["time"].diff()
        self.period = float(gaps[gaps > 0].median()) if (gaps > 0).any() else report_period
        self.path = _recorded_path(log)
        if recording.simulate and np.isnan(self.path(times)[:, 0]).any():
            raise InputError(f"recording.simulate: {recording.file} lacks the true x and y for it")


def _recorded_path(log: pd.DataFrame) -> Path:
    known = log.reindex(columns=["time", "x", "y"]).dropna().groupby("time").mean()
    times = known.index.to_numpy()
    longest = _LONGEST_GAP_IN_TRUTH * max(1.0, np.median(np.diff(times)) if len(times) > 1 else 0.0)

    def path(at: np.ndarray) -> np.ndarray:
        rows = np.full((len(at), 4), np.nan)
        if len(times):
            before = (times.searchsorted(at, side="right") - 1).clip(0)
            after = times.searchsorted(at).clip(max=len(times) - 1)
            sure = (at >= times[0]) & (at <= times[-1]) & (times[after] - times[before] <= longest)
            for column, axis in enumerate("xy"):
                rows[sure, column] = np.interp(at[sure], times, known[axis])
        return rows

    return path
