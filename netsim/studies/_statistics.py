"""Intervals over runs. A NaN is never skipped: it makes the figure NaN."""

import numpy as np

from .._core import InputError

QUADRATIC = ("rmse", "bound")
"""These are roots of mean squares, so over runs it is their squares that are averaged."""
SHARES = ("delivery", "off_track", "diverged")
MORE_IS_BETTER = ("delivery", "lifetime")

_RESAMPLES = 2000
Interval = tuple[float, float, float]


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence: must lie between 0 and 1, as 0.95 does, but is {confidence}")


def mean_interval(values: np.ndarray, confidence: float) -> Interval:
    """The mean and Student's t interval. One value gives no interval."""
    with np.errstate(all="ignore"):
        mean, count = float(np.sum(values) / np.float64(len(values))), len(values)
        error = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        half = float(_t_quantile(count, confidence) * error)
    return mean, mean - half, mean + half


def skewed_interval(values: np.ndarray, confidence: float) -> Interval:
    """The mean of values that are never negative, with an interval that follows their skew.

    This is Hall's (1992) cubic transformation of the t statistic, kept within the values' range.
    """
    mean, low, high = mean_interval(values, confidence)
    if not low < high:  # one value, equal values, or a NaN
        return mean, low, high
    count, spread = len(values), values.std(ddof=1)
    if count < 3 or 2.0 ** (1 - count) > 1 - confidence:
        # So few values show no skew, and too often all fall on one side of the true mean.
        factor = float(np.exp((high - mean) / mean))
        return mean, mean / factor, mean * factor
    skew = np.sum(((values - mean) / spread) ** 3) * count / ((count - 1) * (count - 2))
    a = skew / (3 * np.sqrt(count))
    t = _t_quantile(count, confidence) * np.array([1, -1])
    if abs(a) > 1e-6:
        t = (np.cbrt(1 + 3 * a * (t - a / 2)) - 1) / a
    low, high = np.clip(mean - t * spread / np.sqrt(count), values.min(), values.max()).tolist()
    return mean, low, high


def metric_interval(metric: str, values: np.ndarray, confidence: float) -> Interval:
    if metric == "diverged":
        from scipy.stats import binomtest

        test = binomtest(int(values.sum()), len(values))
        return test.statistic, *test.proportion_ci(confidence, "wilson")
    power = 2 if metric in QUADRATIC else 1
    interval = np.power(skewed_interval(values**power, confidence), 1 / power)
    mean, low, high = np.minimum(interval, 1.0 if metric in SHARES else np.inf).tolist()
    return mean, low, high


def pooled(metric: str, values: np.ndarray) -> float:
    """The figure for all runs together."""
    return float(np.sqrt(np.mean(values**2)) if metric in QUADRATIC else np.mean(values))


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
) -> Interval:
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


def _t_quantile(count: int, confidence: float) -> float:
    from scipy.special import stdtrit

    return stdtrit(count - 1, (1 + confidence) / 2)
