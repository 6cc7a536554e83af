"""Links as they were measured, from a k7 connectivity trace."""

import re
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat

from .._core import InputError, Limits, Part, listing, remembered, warn
from .._io import InputFile
from ._k7 import ANY_CHANNEL, read_k7
from ._rounds import in_rounds, sign_of_reports, unheard_rounds


class MeasuredLink(NamedTuple):
    times: Sequence[float]
    deliveries: Sequence[float]  # each holds from its time until the next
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
    """Takes the links, and their delivery over time, from a k7 connectivity trace.

    Args:
        file: The path of a k7 file, gzipped or not.
        channel: The one channel to use. By default, delivery is the mean over the channels.
        start: Seconds into the trace at which the run starts.
        measured_by: What a missing row means. In a testbed's `"survey"`, the link delivered
            nothing in that test round. In a running network's `"reports"`, its last value holds.
            By default this is told from the rows, and the result's scenario says which it was.
    """

    file: InputFile = Field(description="A k7 file, gzipped or not")
    channel: int | None = Field(
        default=None, ge=0, description="Default: hop evenly over all channels"
    )
    start: NonNegativeFloat = Field(
        default=0.0, description="Time into the trace at which the run starts"
    )
    measured_by: Literal["survey", "reports"] | None = Field(
        default=None,
        description="With no row, a link delivered nothing (`survey`) or keeps its last value "
        "(`reports`). Default: told from the rows",
    )

    def _resolved(self, limits: Limits) -> Self:
        """With `measured_by` as the rows show it."""
        if self.measured_by is not None:
            return self
        sign, matters = _kind(self.file, limits)
        if sign and matters:
            warn(
                f"{self.file} is read as a running network's health reports, since {sign}. A "
                "link's last value holds until its next row. Set network.trace.measured_by to "
                '"reports" to confirm that, or to "survey"'
            )
        return self.model_copy(update={"measured_by": "reports" if sign else "survey"})

    def nodes(self, limits: Limits) -> list[str]:
        """The names in the trace, sorted, with numbers in numerical order."""
        return _nodes(self.file, limits)

    def links(self, duration: float, limits: Limits) -> dict[tuple[str, str], MeasuredLink]:
        """Each (sender, receiver) that ever delivers, for a run of `duration` seconds."""
        is_survey = self._resolved(limits).measured_by == "survey"
        links, length = _links(self.file, self.channel, is_survey, limits)
        if self.start > length:
            raise InputError(f"network.trace.start: {self.file} lasts only {length:g} s")
        if 0 < length < self.start + duration:
            warn(f"{self.file} ends {length - self.start:g} s into the run; its last values hold")
        return links


@remembered
def _kind(file: InputFile, limits: Limits) -> tuple[str | None, bool]:
    """What marks the rows as health reports, and whether a survey's would be read otherwise."""
    rows = read_k7(file, limits)
    return sign_of_reports(rows), bool(rows.duplicated("src").any())


@remembered
def _nodes(file: InputFile, limits: Limits) -> list[str]:
    rows = read_k7(file, limits)
    names = {*rows["src"], *rows["dst"]}
    numbered = all(re.fullmatch(r"[^\d]*\d+", name) for name in names)
    return sorted(names, key=lambda name: (len(name) * numbered, name))


@remembered
def _links(
    file: InputFile, channel: int | None, is_survey: bool, limits: Limits
) -> tuple[dict[tuple[str, str], MeasuredLink], float]:
    rows = read_k7(file, limits)
    length = float(rows["time"].max())
    channels = sorted(set(rows["channel"]) - {ANY_CHANNEL})
    if not channels:  # then all rows are of one channel, whichever it is
        channels = [channel or 0]
        rows = rows.assign(channel=channels[0])
    if channel is not None:
        if channel not in channels:
            raise InputError(f"network.trace.channel: {file} has only {listing(channels, 16)}")
        channels = [channel]
    rssi = rows.groupby(["src", "dst"])["rssi"].mean().to_dict()
    unheard: dict[tuple[str, int], list[float]] = {}
    if is_survey:
        tested = in_rounds(rows)
        rows, unheard = (
            rows.assign(time=tested["round"]).fillna(rows[["time"]]),
            unheard_rounds(tested),
        )
    links = {}
    for sender, own in rows.groupby("src", sort=False):
        silences = {each: unheard.get((str(sender), each), []) for each in channels}
        times = np.unique(np.concatenate([own["time"], *silences.values()]))
        limits.check("samples", len(times) * own["dst"].nunique(), str(file))
        for receiver, deliveries in _deliveries(own, times, silences, is_survey).items():
            if deliveries.any():
                changes = np.diff(deliveries, prepend=np.nan) != 0
                series = array("d", times[changes]), array("d", deliveries[changes])
                links[str(sender), receiver] = MeasuredLink(*series, rssi[sender, receiver])
    return links, length


def _deliveries(
    rows: pd.DataFrame, times: np.ndarray, silences: dict[int, list[float]], is_survey: bool
) -> dict[str, np.ndarray]:
    """What each receiver gets from one sender at `times`, as a mean over the channels.

    `silences` has the starts of each channel's unheard rounds.
    """
    receivers, columns = np.unique(rows["dst"].to_numpy(str), return_inverse=True)
    moments, on = times.searchsorted(rows["time"]), rows["channel"].to_numpy()
    total, channels = np.zeros((2, len(times), len(receivers)))
    for channel, silent in silences.items():
        sums, counts = np.zeros((2, *total.shape))
        kept = (on == channel) | (on == ANY_CHANNEL)
        np.add.at(sums, (moments[kept], columns[kept]), rows["pdr"].to_numpy()[kept])
        np.add.at(counts, (moments[kept], columns[kept]), 1)
        known = counts > 0
        if is_survey:
            known[moments[on == channel]] = known[times.searchsorted(silent)] = True
        latest = np.maximum.accumulate(np.where(known, np.arange(len(times))[:, None], -1))
        latest = np.maximum(latest, known.argmax(axis=0))  # the first value also holds before it
        total += np.take_along_axis(sums / counts.clip(1), latest, axis=0)
        channels += known.any(axis=0) | is_survey
    return dict(zip(receivers.tolist(), (total / channels.clip(1)).T, strict=True))
