"""How well many candidate states explain one set of readings."""

import math

import numpy as np

from .._numerics import (
    Array,
    Equation,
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

_CACHED_VALUES = 4096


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
        root = np.sqrt(at_step(equation.variances, step).take(channels))
    if not (root if root.ndim == 1 else root.diagonal()).all():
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
) -> None:
    """totals[j] += ln p(values | points[:, j]). A finite `dof` makes the noise Student's t."""
    root = noise_root(equation, step, channels)
    if root.ndim == 1:
        # A user's function returns every output at once; others are taken a cacheful at a time.
        rows = (
            len(channels) if isinstance(equation.function, Plain) else _CACHED_VALUES // len(totals)
        )
        scratch = np.empty((min(max(rows, 1), len(channels)), len(totals)))
        _weigh(equation, step, channels, values, root, dof, points, scratch, totals)
        return
    predicted = values_at(equation.function, step, channels, points)
    whitened = np.ascontiguousarray(np.linalg.solve(root, predicted - values[:, None]))
    zeros, scales = np.zeros(len(values)), root.diagonal().copy()
    _weigh_predicted(zeros, scales, dof, whitened * scales[:, None], totals)


@kernel
def _weigh(
    equation: Equation,
    step: int,
    channels: Indices,
    values: Array,
    deviations: Array,
    dof: float,
    points: Array,
    scratch: Array,
    totals: Array,
) -> None:
    for first in range(0, len(channels), len(scratch)):
        block = channels[first : first + len(scratch)]
        evaluate(equation.function, step, block, points, scratch)
        for i in range(len(block)):
            value, deviation = values[first + i], deviations[first + i]
            if value == -math.inf:
                for j in range(len(totals)):
                    totals[j] += log_normal_cdf((equation.sensitivity - scratch[i, j]) / deviation)
            else:
                _add_density(value, deviation, dof, scratch[i], totals)


@kernel
def _weigh_predicted(
    values: Array, deviations: Array, dof: float, predicted: Array, totals: Array
) -> None:
    for i in range(len(values)):
        _add_density(values[i], deviations[i], dof, predicted[i], totals)


@inline
def _add_density(value: float, deviation: float, dof: float, means: Array, totals: Array) -> None:
    if dof == math.inf:
        peak = -math.log(deviation * math.sqrt(2 * math.pi))
        factor = 0.5 / (deviation * deviation)
        for j in range(len(totals)):
            error = value - means[j]
            totals[j] += peak - factor * error * error
    else:
        peak = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)
        peak -= math.log(deviation * math.sqrt(dof * math.pi))
        factor = 1.0 / (dof * deviation * deviation)
        for j in range(len(totals)):
            error = value - means[j]
            totals[j] += peak - (dof + 1) / 2 * log(1.0 + factor * error * error)


def misfit(equation: Equation, step: int, channels: Indices, values: Array, point: Array) -> float:
    """The mean squared standardised error of the readings that were heard, at one state."""
    heard = values > -math.inf
    if not heard.any():
        return 1.0
    root = noise_root(equation, step, channels[heard])
    errors = (
        values[heard] - values_at(equation.function, step, channels[heard], point[:, None])[:, 0]
    )
    return float(np.mean((errors / root if root.ndim == 1 else np.linalg.solve(root, errors)) ** 2))
