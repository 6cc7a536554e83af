"""Whether each estimate can be trusted, judged from the readings until then alone."""

from typing import NamedTuple

import numpy as np

from ..filters import errors_of
from ..models import Readings, Sensing

STATUSES = np.array(["tracking", "searching", "not heard", "lost"], object)
_SILENCE = 3  # sampling periods with nothing heard
_RECENT = 30  # readings that are judged together, at least
_WILDEST, _LOST = (
    9.0,
    3.0,
)  # squared standardised errors: the most that one counts for, and the mean


class Estimates(NamedTuple):
    times: np.ndarray
    states: np.ndarray  # rows of (x, y, vx, vy)
    covariances: np.ndarray  # of the position
    searching: np.ndarray


def statuses(
    track: Estimates, readings: Readings, arrivals: np.ndarray, sensing: Sensing, period: float
) -> np.ndarray:
    """One for each estimate. `readings` are in order of arrival, a `period` apart for a sensor."""
    heard, times = np.isfinite(readings.values), track.times
    readings, arrivals = readings[heard], np.maximum.accumulate(arrivals[heard])
    arrived = arrivals.searchsorted(times + 1e-9, "right")
    patience = max(_SILENCE * period, times[0])
    silent = times - np.r_[0.0, arrivals][arrived] > patience
    since = np.minimum(arrivals.searchsorted(times - patience), arrived - _RECENT).clip(0)
    sums = np.r_[0.0, _squared_errors(track, readings, sensing).cumsum()]
    lost = sums[arrived] - sums[since] > _LOST * np.maximum(arrived - since, _RECENT)
    return STATUSES[np.select([silent, track.searching | (arrived == 0), lost], [2, 1, 3], 0)]


def _squared_errors(track: Estimates, readings: Readings, sensing: Sensing) -> np.ndarray:
    """Each reading against the first estimate after it, allowing for the doubt about both."""
    report = track.times.searchsorted(readings.times - 1e-9).clip(max=len(track.times) - 1)
    states, errors = np.nan_to_num(track.states[report]), errors_of(sensing)
    places = states[:, :2] + states[:, 2:] * (readings.times - track.times[report])[:, None]
    expected, slopes = np.empty(len(readings)), np.empty((len(readings), 2))
    order = readings.channels.argsort(kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(readings.channels[order])) + 1):
        if len(own):
            values, gradients, _ = sensing.tangent(places[own], readings.channels[own[:1]])
            expected[own], slopes[own] = values[:, 0], gradients[:, 0]
    deviations = errors.deviation.reshape(sensing.outputs, -1)[
        readings.channels, errors.nodes(places.T)
    ]
    (dx, dy), spread = slopes.T, track.covariances[report]
    with np.errstate(all="ignore"):  # a filter may have diverged
        doubt = (
            dx * dx * spread[:, 0, 0] + 2 * dx * dy * spread[:, 0, 1] + dy * dy * spread[:, 1, 1]
        )
        return np.fmin((readings.values - expected) ** 2 / (deviations**2 + doubt), _WILDEST)
