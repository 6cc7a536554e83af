"""The Kalman update, one scalar reading at a time, so that its cost is linear in the readings.

Errors that readings share (the scatter about the line, correlated or non-additive noise) are
appended to the state. What remains is independent, and the result equals the batch update.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics import Array, Equation, Indices, at_step, inline, log_normal_cdf, make_semidefinite
from ._linearise import Linearisation, linearise, scatter, with_inner_noise

LOG_2_PI = math.log(2 * math.pi)


class Joint(NamedTuple):
    """The belief about the state and the shared errors, with the space to update it in."""

    shift: Array  # its mean, measured from the line's centre
    covariance: Array
    row: Array  # how the current reading depends on it
    cross: Array  # covariance · row
    admitted: np.ndarray  # whether each reading passed the gate


def empty_joint(equation: Equation, line: Linearisation) -> Joint:
    readings, points = line.residuals.shape
    size = len(line.centre) + (readings if equation.covariances.size else min(readings, points))
    vectors = np.zeros((3, size))
    return Joint(
        vectors[0], np.zeros((size, size)), vectors[1], vectors[2], np.ones(readings, bool)
    )


@inline
def update(
    equation: Equation,
    step: int,
    channels: Indices,
    values: Array,
    mean: Array,
    covariance: Array,
    line: Linearisation,
    joint: Joint,
    posterior: tuple[Array, Array],
    iterations: int,
    gate: float,
) -> tuple[float, float, int]:
    """Update `mean` and `covariance` in place, relinearising about each iteration's result.

    Returns the log-likelihood, the normalised innovation squared (NIS) and the readings in it.
    """
    states, variances = len(mean), at_step(equation.variances, step)
    about, spread = mean, covariance
    fit = (0.0, 0.0, 0)
    for iteration in range(iterations):
        linearise(equation, step, channels, about, spread, line)
        size, own_errors = _start_joint(equation, step, channels, mean, covariance, line, joint)
        if iteration == 0 and gate < math.inf:
            _gate(channels, values, variances, line, joint, size, own_errors, gate)
        fit = _condition(
            channels, values, variances, equation.sensitivity, line, joint, size, own_errors
        )
        about, spread = (mean, covariance) if iteration == iterations - 1 else posterior
        for i in range(states):
            about[i] = line.centre[i] + joint.shift[i]
            for j in range(i + 1):
                spread[i, j] = spread[j, i] = (joint.covariance[i, j] + joint.covariance[j, i]) / 2
    make_semidefinite(covariance, line.root)
    return fit


@inline
def _start_joint(
    equation: Equation,
    step: int,
    channels: Indices,
    mean: Array,
    covariance: Array,
    line: Linearisation,
    joint: Joint,
) -> tuple[int, bool]:
    """Shared errors are one per sigma point or one per reading, whichever is fewer."""
    first, readings, points = len(line.centre), len(channels), line.residuals.shape[1]
    correlated = at_step(equation.covariances, step)
    own_errors = len(correlated) > 0 or readings < points
    size = first + (readings if own_errors else points)
    with_inner_noise(equation, step, covariance, joint.covariance)
    for i in range(size):
        joint.shift[i] = mean[i] - line.centre[i] if i < len(mean) else 0.0
    for a in range(size - first):
        for j in range(size):
            joint.covariance[first + a, j] = joint.covariance[j, first + a] = 0.0
        if not own_errors:
            joint.covariance[first + a, first + a] = line.rule.covariance_weights[a]
            continue
        for b in range(a + 1):
            shared = scatter(line, a, b)
            if len(correlated):
                shared += correlated[channels[a], channels[b]]
            joint.covariance[first + a, first + b] = joint.covariance[first + b, first + a] = shared
    return size, own_errors


@inline
def _expect(
    i: int, line: Linearisation, joint: Joint, size: int, own_errors: bool
) -> tuple[float, float]:
    """The mean and variance of reading i, before its own noise. Sets `row` and `cross`."""
    first, row = len(line.centre), joint.row
    for k in range(first):
        row[k] = line.slope[i, k]
    for k in range(size - first):
        row[first + k] = (1.0 if k == i else 0.0) if own_errors else line.residuals[i, k]
    expected, variance = line.value[i], 0.0
    for a in range(size):
        cross = 0.0
        for b in range(size):
            cross += joint.covariance[a, b] * row[b]
        joint.cross[a] = cross
        expected += row[a] * joint.shift[a]
        variance += row[a] * cross
    return expected, max(variance, 0.0)


@inline
def _gate(
    channels: Indices,
    values: Array,
    variances: Array,
    line: Linearisation,
    joint: Joint,
    size: int,
    own_errors: bool,
    gate: float,
) -> None:
    """Each reading is judged against the prediction alone, so their order does not matter."""
    for i in range(len(channels)):
        expected, variance = _expect(i, line, joint, size, own_errors)
        allowed = gate * math.sqrt(variance + variances[channels[i]])
        joint.admitted[i] = values[i] == -math.inf or abs(values[i] - expected) <= allowed


@inline
def _condition(
    channels: Indices,
    values: Array,
    variances: Array,
    sensitivity: float,
    line: Linearisation,
    joint: Joint,
    size: int,
    own_errors: bool,
) -> tuple[float, float, int]:
    log_likelihood, nis, counted = 0.0, 0.0, 0
    for i in range(len(channels)):
        expected, variance = _expect(i, line, joint, size, own_errors)
        noise = variances[channels[i]]
        total = variance + noise
        if total <= 0.0:
            continue  # the outcome was certain, so it tells nothing
        if values[i] == -math.inf:
            log_chance, innovation, total = _unheard(sensitivity - expected, total)
            log_likelihood += log_chance
            noise = total - variance
        else:
            innovation = values[i] - expected
            squared = innovation * innovation / total
            nis, counted = nis + squared, counted + 1
            if not joint.admitted[i]:
                continue
            log_likelihood -= 0.5 * (squared + math.log(total) + LOG_2_PI)
        _absorb(joint, size, innovation, total, noise)
    return log_likelihood, nis, counted


@inline
def _unheard(margin: float, total: float) -> tuple[float, float, float]:
    """The innovation and its variance that match the moments of a truncated Gaussian."""
    deviation = math.sqrt(total)
    z = min(margin / deviation, 8.0)
    log_chance = log_normal_cdf(z)
    hazard = math.exp(-0.5 * (z * z + LOG_2_PI) - log_chance)
    narrowing = min(hazard * (hazard + z), 1.0)
    return log_chance, -deviation * hazard / narrowing, total / narrowing


@inline
def _absorb(joint: Joint, size: int, innovation: float, total: float, noise: float) -> None:
    """m ← m + k·ν and P ← (I − k hᵀ) P (I − k hᵀ)ᵀ + k r kᵀ, with gain k = P h / s."""
    covariance, cross, inverse = joint.covariance, joint.cross, 1.0 / total
    for a in range(size):
        gain = cross[a] * inverse
        joint.shift[a] += gain * innovation
        for b in range(size):
            covariance[a, b] -= gain * cross[b]
    # The rest of Joseph's form is zero but for rounding, which only a sharp reading exposes.
    if noise < 1e-3 * total:
        for a in range(size):
            excess = -noise * cross[a] * inverse
            for b in range(size):
                excess += covariance[a, b] * joint.row[b]
            for b in range(size):
                covariance[a, b] -= excess * cross[b] * inverse
