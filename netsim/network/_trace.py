"""Links as measured on a testbed, from a k7 connectivity trace."""

import json
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat

from .._core import InputError, Limits, Part, listing, remembered, warn
from .._io import InputFile, numbers, table_from_text

_REQUIRED = ("datetime", "src", "dst", "pdr")
_ANY_CHANNEL = -1
_LONGEST_ROUND = 60.0  # seconds over which the rows of one sender's test burst may be stamped


class MeasuredLink(NamedTuple):
    times: list[float]
    deliveries: list[float]  # each holds from its time until the next
    rssi: float  # the mean; NaN if the trace has none

    def loss_at(self, time: float) -> float:
        return 1.0 - self.deliveries[max(bisect_right(self.times, time) - 1, 0)]

    def mean_loss(self, start: float, end: float) -> float:
        edges = np.clip([start, *self.times[1:], end], start, end)
        spans = np.diff(edges)
        if not spans.any():
            return self.loss_at(start)
        return float(1.0 - np.average(self.deliveries, weights=spans))


class Trace(Part):
    """A link delivers as in its sender's latest test round, and nothing if it has no row there."""

    file: InputFile = Field(description="A k7 file, gzipped or not")
    channel: int | None = Field(
        default=None, ge=0, description="Default: hop evenly over all channels"
    )
    start: NonNegativeFloat = Field(
        default=0.0, description="Time into the trace at which the run starts"
    )

    def links(self, duration: float, limits: Limits) -> dict[tuple[str, str], MeasuredLink]:
        links, length = _read(self.file, self.channel, limits)
        if self.start > length:
            raise InputError(f"network.trace.start: {self.file} lasts only {length:g} s")
        if 0 < length < self.start + duration:
            warn(f"{self.file} ends {length - self.start:g} s into the run; its last values hold")
        return links


@remembered
def _read(
    file: InputFile, channel: int | None, limits: Limits
) -> tuple[dict[tuple[str, str], MeasuredLink], float]:
    rows = _rows(file, limits)
    length = float(rows["time"].max())
    channels = sorted(set(rows["channel"]) - {_ANY_CHANNEL}) or [channel or _ANY_CHANNEL]
    if channel is not None and channel not in channels:
        raise InputError(f"network.trace.channel: {file} has only {listing(channels, 16)}")
    links = {}
    for sender, own in rows.groupby("src", sort=False):
        receivers, columns = np.unique(own["dst"].to_numpy(str), return_inverse=True)
        times = own["time"].to_numpy()
        moments = np.unique(times)
        limits.check("samples", len(moments) * len(receivers), str(file))
        total, measured = np.zeros((len(moments), len(receivers))), 0
        for each in channels if channel is None else [channel]:
            on = np.isin(own["channel"], (each, _ANY_CHANNEL))
            if on.any():
                starts, table = _rounds(times[on], columns[on], own["pdr"].to_numpy()[on], total)
                total += table[(starts.searchsorted(moments, side="right") - 1).clip(0)]
                measured += 1
        rssi = own.groupby("dst")["rssi"].mean()
        for receiver, deliveries in zip(receivers.tolist(), total.T, strict=True):
            if deliveries.any():
                series = moments.tolist(), (deliveries / measured).tolist()
                links[str(sender), receiver] = MeasuredLink(*series, float(rssi[receiver]))
    return links, length


def _rounds(
    times: np.ndarray, receivers: np.ndarray, deliveries: np.ndarray, like: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """When each test round of one sender on one channel began, and what every receiver got."""
    starts: list[float] = []
    rounds: list[int] = []
    seen: dict[int, float] = {}
    for time, receiver in zip(times.tolist(), receivers.tolist(), strict=True):
        if not starts or time - starts[-1] >= _LONGEST_ROUND or seen.get(receiver, time) < time:
            starts.append(time)
            seen = {}
        seen[receiver] = time
        rounds.append(len(starts) - 1)
    sums, counts = np.zeros((2, len(starts), like.shape[1]))
    cells = np.array(rounds), receivers
    np.add.at(sums, cells, deliveries)
    np.add.at(counts, cells, 1)
    return np.array(starts), sums / counts.clip(1)


def _rows(file: InputFile, limits: Limits) -> pd.DataFrame:
    first, _, rest = file.text(limits).partition("\n")
    try:
        if not isinstance(json.loads(first), dict):
            raise ValueError
    except (ValueError, RecursionError):
        raise InputError(f"{file}: line 1 of a k7 trace must be a JSON object") from None
    table = table_from_text(
        "\n" + rest, str(file), lambda row: set(_REQUIRED) <= {cell.lower() for cell in row}
    )
    if table is None or table.cells.empty:
        raise InputError(f"{file}: needs a header with {listing(_REQUIRED)}, and rows under it")
    cells = {name.lower(): table.cells[i] for i, name in enumerate(table.header)}
    blank = pd.Series("", table.cells.index)
    dates = pd.to_datetime(cells["datetime"], format="ISO8601", utc=True, errors="coerce")
    # A list of several channels says no more than a blank does.
    named = (
        cells.get("channel", blank).str.strip("[] ").replace(r"^$|^[\d\s]+[,;].*", "-1", regex=True)
    )
    channels, deliveries = numbers(named), numbers(cells["pdr"])
    faults = {
        "has more cells than the header": table.overlong,
        "datetime is not an ISO 8601 date": dates.isna().to_numpy(),
        "src or dst is blank": ((cells["src"] == "") | (cells["dst"] == "")).to_numpy(),
        "channel is not a channel number": ~np.isin(channels, range(-1, 256)),
        "pdr is not between 0 and 1": ~((deliveries >= 0) & (deliveries <= 1)),
    }
    for cause, rows in faults.items():
        if rows.any():
            raise InputError(f"{file}, {table.place(int(rows.argmax()))}: {cause}")
    rssi = numbers(cells.get("mean_rssi", blank))
    frame = {
        "time": (dates - dates.min()).dt.total_seconds(),
        "src": cells["src"],
        "dst": cells["dst"],
        "channel": channels.astype(int),
        "pdr": deliveries,
        "rssi": np.where(np.abs(rssi) < 200, rssi, np.nan),
    }
    return pd.DataFrame(frame).sort_values("time", kind="stable")
