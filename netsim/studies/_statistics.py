"""Intervals over runs. A NaN is never skipped: it makes the figure NaN."""

import numpy as np

from .._core import InputError

QUADRATIC = ("rmse", "bound")
"""These are roots of mean squares, so over runs it is their squares that are averaged."""

_RESAMPLES = 2000


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence: must lie between 0 and 1, as 0.95 does, but is {confidence}")


def mean_interval(values: np.ndarray, confidence: float) -> tuple[float, float, float]:
    """The mean and Student's t interval. One value gives no interval."""
    from scipy.special import stdtrit

    with np.errstate(all="ignore"):
        mean, count = float(np.sum(values) / np.float64(len(values))), len(values)
        error = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        half = float(stdtrit(count - 1, (1 + confidence) / 2) * error)
    return mean, mean - half, mean + half


def metric_interval(metric: str, values: np.ndarray, confidence: float) -> tuple[float, ...]:
    if metric not in QUADRATIC:
        return mean_interval(values, confidence)
    return tuple(np.sqrt(np.maximum(mean_interval(values**2, confidence), 0.0)).tolist())


def last_under(xs: np.ndarray, curve: np.ndarray, limit: float) -> float:
    """Where a rising `xs` leaves the limit for good: ∞ if it never does, −∞ if it starts beyond."""
    under = np.flatnonzero(curve <= limit)
    if not len(under) or under[-1] == len(xs) - 1:
        return np.inf if len(under) else -np.inf
    i = under[-1]
    share = np.nan_to_num((limit - curve[i]) / (curve[i + 1] - curve[i]))
    return float(xs[i] + share * (xs[i + 1] - xs[i]))


def tolerance_interval(
    xs: np.ndarray, table: np.ndarray, metric: str, limit: float, confidence: float
) -> tuple[float, float, float]:
    """`table` has a row per run. The bootstrap draws whole rows, which keeps the pairing."""
    if metric in QUADRATIC:
        table, limit = table**2, limit**2

    def tolerance(rows: np.ndarray) -> float:
        return last_under(xs, rows.mean(axis=0), limit)

    if len(table) < 2:
        return tolerance(table) if len(table) else np.nan, np.nan, np.nan
    rng = np.random.default_rng(0)
    draws = np.sort(
        [tolerance(table[rng.integers(len(table), size=len(table))]) for _ in range(_RESAMPLES)]
    )
    tail = int(_RESAMPLES * (1 - confidence) / 2)
    return tolerance(table), float(draws[tail]), float(draws[-1 - tail])
