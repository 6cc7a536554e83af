"""How well many candidate states explain one set of readings."""

import math

import numpy as np

from .._numerics import (
    Array,
    Equation,
    Function,
    Indices,
    Plain,
    at_step,
    evaluate,
    inline,
    kernel,
    log,
    log_normal_cdf,
    roots_of,
    values_at,
)
from ..models import NO_READINGS, PathLoss

_NEGLIGIBLE = 0.01  # of the noise
_SUMMED_AT_ONCE = 16  # longer sums would lose digits in single precision


def noise_root(equation: Equation, step: int, channels: Indices) -> Array:
    """The Cholesky factor of the readings' noise; just its diagonal if they are independent."""
    if equation.inner.size:
        raise ValueError(
            "h_takes_noise leaves the readings' density unknown; use a Gaussian filter"
        )
    if equation.covariances.size:
        full = at_step(equation.covariances, step)
        root = roots_of(full[np.ix_(channels, channels)][None])[0]
    else:
        root = np.sqrt(at_step(equation.variances, step)[channels])
    if np.count_nonzero(root if root.ndim == 1 else root.diagonal()) < len(channels):
        raise ValueError("R is singular: readings without noise have no density to weigh by")
    return root


def add_log_likelihood(
    equation: Equation,
    step: int,
    channels: Indices,
    values: Array,
    points: Array,
    totals: Array,
    dof: float = math.inf,
    offsets: Array = NO_READINGS.times,
) -> None:
    """totals[j] += ln p(values | points[:, j]). A finite `dof` makes the noise Student's t.

    With `offsets`, points are (x, y, vx, vy, …), and reading i sees them offsets[i] seconds on.
    """
    if not len(channels):
        return
    root, function = noise_root(equation, step, channels), equation.function
    if root.ndim == 1:
        # A user's function returns every output at once.
        rows = len(channels) if isinstance(function, Plain) else 1
        single = isinstance(function, PathLoss) and function.single_error < _NEGLIGIBLE * min(
            root.tolist()
        )
        reads = 4 if len(offsets) else equation.reads
        work = np.empty((reads + 3 + rows, len(totals)), np.float32 if single else np.float64)
        readings = channels, values, root, offsets
        _weigh(function, step, *readings, equation.sensitivity, dof, points, reads, work, totals)
        return
    if np.isinf(values).any():
        raise ValueError("R must be diagonal where a reading says that nothing was heard")
    predicted = values_at(function, step, channels, points)
    whitened = np.ascontiguousarray(np.linalg.solve(root, predicted - values[:, None]))
    zeros, scales = np.zeros(len(values)), root.diagonal().copy()
    _weigh_predicted(zeros, scales, dof, whitened * scales[:, None], totals)


@kernel
def _weigh(
    function: Function,
    step: int,
    channels: Indices,
    values: Array,
    deviations: Array,
    offsets: Array,
    sensitivity: float,
    dof: float,
    points: Array,
    reads: int,
    work: Array,
    totals: Array,
) -> None:
    """The sums are done in the precision of `work`."""
    copied, sums, predicted = work[:reads], work[reads], work[reads + 3 :]
    moved = work[reads + 1 : reads + 3] if len(offsets) else copied
    for a in range(reads):
        for j in range(len(totals)):
            copied[a, j] = points[a, j]
    for i in range(len(channels)):
        if len(offsets):
            offset = work.dtype.type(offsets[i])
            for a in range(2):
                for j in range(len(totals)):
                    moved[a, j] = copied[a, j] + offset * copied[a + 2, j]
        row = i % len(predicted)
        if row == 0:
            evaluate(function, step, channels[i : i + len(predicted)], moved, predicted)
        if i % _SUMMED_AT_ONCE == 0:
            for j in range(len(totals)):
                sums[j] = 0.0
        if values[i] == -math.inf:
            for j in range(len(totals)):
                sums[j] += log_normal_cdf((sensitivity - predicted[row, j]) / deviations[i])
        else:
            _add_density(values[i], deviations[i], dof, predicted[row], sums)
        if (i + 1) % _SUMMED_AT_ONCE == 0 or i + 1 == len(channels):
            for j in range(len(totals)):
                totals[j] += sums[j]


@kernel
def _weigh_predicted(
    values: Array, deviations: Array, dof: float, predicted: Array, totals: Array
) -> None:
    for i in range(len(values)):
        _add_density(values[i], deviations[i], dof, predicted[i], totals)


@inline
def _add_density(value: float, deviation: float, dof: float, means: Array, totals: Array) -> None:
    if dof == math.inf:
        real = totals.dtype.type
        height = real(-math.log(deviation * math.sqrt(2 * math.pi)))
        reading, curvature = real(value), real(0.5 / (deviation * deviation))
        for j in range(len(totals)):
            apart = reading - means[j]
            totals[j] += height - curvature * apart * apart
    else:
        peak = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)
        peak -= math.log(deviation * math.sqrt(dof * math.pi))
        factor = 1.0 / (dof * deviation * deviation)
        for j in range(len(totals)):
            error = value - means[j]
            totals[j] += peak - (dof + 1) / 2 * log(1.0 + factor * error * error)


def misfit(
    equation: Equation,
    step: int,
    channels: Indices,
    values: Array,
    point: Array,
    offsets: Array = NO_READINGS.times,
) -> float:
    """The mean squared standardised error of the readings that were heard, at one state."""
    heard = values > -math.inf
    if not heard.any():
        return 1.0
    channels, values, total = channels[heard], values[heard], np.zeros(1)
    offsets = offsets[heard] if len(offsets) else offsets
    points = point[:, None].copy()
    add_log_likelihood(equation, step, channels, values, points, total, math.inf, offsets)
    root = noise_root(equation, step, channels)
    scales = np.log(2 * math.pi * (root if root.ndim == 1 else root.diagonal()) ** 2)
    return float(-2 * total[0] / len(values) - scales.mean())
