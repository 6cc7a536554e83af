"""Splitting what a law leaves unexplained into noise, and errors that last."""

from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...._numerics import Array, Indices
from .._error_model import NORMAL
from .._laws import Lasting
from .._surveyed import Surveyed
from ._robust import numbered, spreads_by

_NEIGHBOURS = 3  # readings on either side, whose median stands for the error that lasts
_FEWEST_FOR_TAILS = 200
_MOST_FOR_TAILS = 20_000
_WILD = 30.0  # deviations; filters allow for anything farther off by themselves
_NARROWEST = 0.5  # of a part of the mixture, which would otherwise close in on rounded values
_BLOCKED = 3.5  # deviations; larger errors are from blocked paths, which the filter sets aside
_MOST_PAIRS = 4000  # at each lag
_DISTANCES = np.geomspace(1 / 100, 1, 9)  # that are tried, in widths of the surveyed floor
_DURATIONS = (1e4, 300.0, 30.0, 3.0)  # seconds
_LEAST_KEPT = 0.6  # of a wandering error, from one of a sensor's readings to the next
_CLEARLY_BETTER = 0.7  # of the misfit; on a steady walk, time and distance cannot be told apart


def white_noise(survey: Surveyed, errors: Array) -> tuple[Array, Indices]:
    """Each reading's error less those of the readings round it, and the sensor of each.

    If a survey is too sparse for that, all of the error is taken to be noise.
    """
    series = numbered(survey.recordings, survey.links)
    order = series.argsort(kind="stable")
    size = 2 * _NEIGHBOURS + 1
    if len(errors) < size:
        return errors, survey.sensors
    windows = sliding_window_view(errors[order], size)
    is_whole = series[order][: len(windows)] == series[order][size - 1 :]
    if is_whole.mean() < 0.25:
        return errors, survey.sensors
    around = np.median(np.delete(windows[is_whole], _NEIGHBOURS, axis=1), axis=1)
    sensors = survey.sensors[order][_NEIGHBOURS:-_NEIGHBOURS][is_whole]
    median_variance = 0.215  # of six standard normal values
    return (windows[is_whole, _NEIGHBOURS] - around) / np.sqrt(1 + median_variance), sensors


def mixture_of(noise: Array) -> tuple[tuple[float, ...], ...]:
    """Three normal parts that fit standardised noise, by expectation-maximisation."""
    noise = noise[np.abs(noise) < _WILD]
    if len(noise) < _FEWEST_FOR_TAILS:
        return NORMAL
    noise = noise[:: len(noise) // _MOST_FOR_TAILS + 1, None]
    shares, means, deviations = np.array([[0.7, 0.25, 0.05], [0, 0, 0], [0.8, 1.5, 5.0]])
    for _ in range(40):
        densities = shares / deviations * np.exp(-(((noise - means) / deviations) ** 2) / 2)
        weights = (densities + 1e-300) / (densities + 1e-300).sum(axis=1, keepdims=True)
        counts = weights.sum(axis=0) + 1
        shares = counts / counts.sum()
        means = (weights * noise).sum(axis=0) / counts
        variances = ((weights * (noise - means) ** 2).sum(axis=0) + 1) / counts
        deviations = np.sqrt(variances).clip(_NARROWEST)
    return tuple(map(tuple, np.column_stack([shares, means, deviations]).round(5).tolist()))


def lasting_errors(survey: Surveyed, errors: Array, are_shared: bool) -> dict[str, Any]:
    """The fields of a `Law` that describe them, fitted to the covariances of pairs of errors.

        covariance = wandering² · exp(−metres apart / distance − seconds apart / duration) + steady²

    Pairs from one sensor show its own and the common errors together, and pairs from two sensors
    the common ones alone. Unless errors `are_shared`, only the first kind is used.
    """
    from scipy.optimize import nnls

    spreads = spreads_by(survey.sensors, errors, len(survey.names))[survey.sensors]
    errors = np.where(np.abs(errors) < _BLOCKED * spreads, errors, 0.0)
    of_one_link = numbered(survey.recordings, survey.links)
    lags = [(1.0, *pairs) for pairs in _pairs_by_lag(of_one_link)]
    if are_shared:
        for first, second in _pairs_by_lag(survey.recordings):
            differ = survey.sensors[first] != survey.sensors[second]
            lags += [(0.0, first[differ], second[differ])] * bool(differ.any())
    if not lags:
        return {"distance": survey.extent / 8}
    is_own = np.array([own for own, _, _ in lags])
    covariances = np.array([np.mean(errors[i] * errors[j]) for _, i, j in lags])
    metres = [np.linalg.norm(survey.places[i] - survey.places[j], axis=1) for _, i, j in lags]
    seconds = [np.abs(survey.times[i] - survey.times[j]) for _, i, j in lags]

    def fit(distance: float, duration: float) -> tuple[float, float, float, Array]:
        pairs = zip(metres, seconds, strict=True)
        kept = np.array([np.exp(-m / distance - s / duration).mean() for m, s in pairs])
        common = np.full(len(lags), float(not is_own.all()))
        design = np.column_stack([is_own * kept, is_own, common * kept, common])
        variances, misfit = nnls(design, covariances)
        misfit /= 1.0 if duration == _DURATIONS[0] else _CLEARLY_BETTER
        if kept[0] < _LEAST_KEPT:  # what fades from one reading to the next is noise
            misfit = np.inf
        variances *= min(1.0, np.mean(errors**2) / max(variances.sum(), 1e-300))
        return misfit, -distance, duration, np.sqrt(variances)

    trials = (fit(*each) for each in product(survey.extent * _DISTANCES, _DURATIONS))
    _, distance, duration, sizes = min(trials, key=lambda trial: trial[:2])
    if max(each.mean() for each in metres) < survey.extent * _DISTANCES[0]:
        # The tag stood still, so what held for a whole recording belongs to the place.
        own, common = np.hypot(sizes[0::2], sizes[1::2])
        fields = {"own": Lasting(wandering=own), "common": Lasting(wandering=common)}
        return fields | {"distance": survey.extent / 8}
    return {
        "own": Lasting(wandering=sizes[0], steady=sizes[1]),
        "common": Lasting(wandering=sizes[2], steady=sizes[3]),
        "distance": -distance,
        "duration": duration,
    }


def _pairs_by_lag(series: Indices) -> list[tuple[Indices, Indices]]:
    """Rows that are 1, 2, 4, … apart within one series, up to a quarter of a series' length."""
    order = series.argsort(kind="stable")
    pairs: list[tuple[Indices, Indices]] = []
    lag = 1
    while True:
        firsts = np.flatnonzero(series[order[:-lag]] == series[order[lag:]])
        if len(firsts) < (0.75 if pairs else 0.25) * len(series):
            return pairs
        if len(firsts) > _MOST_PAIRS:
            firsts = np.random.default_rng(lag).choice(firsts, _MOST_PAIRS, replace=False)
        pairs.append((order[firsts], order[firsts + lag]))
        lag *= 2
