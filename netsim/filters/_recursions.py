"""The prediction, the forward pass and the Rauch-Tung-Striebel pass of every Gaussian filter."""

import math
from typing import NamedTuple

from .._numerics import (
    Array,
    Equation,
    Indices,
    at_step,
    cholesky,
    inline,
    make_semidefinite,
    matrix_kernel,
    solve_lower,
    solve_upper,
)
from ..models import Steps
from ._area import project
from ._linearise import Linearisation, linearise, scatter
from ._recovery import EXPECTED_NIS, LOST_NIS, updated_mean_nis
from ._update import Joint, update

_updated_mean_nis = inline(updated_mean_nis)


class Predictor(NamedTuple):
    """The transition, with the space to predict in."""

    equation: Equation
    line: Linearisation
    every_state: Indices
    cross: Array  # after `predict`: the covariance of the new state with z


class Options(NamedTuple):
    iterations: int
    gate: float
    widening: Array  # added to the covariance of a lost track; size 0 never recovers
    box: Array  # the corners that the mean keeps within


class Record(NamedTuple):
    """Per-step output. `means` and `covariances` may have one entry, which ends as the last."""

    means: Array
    covariances: Array
    nis: Array


@inline
def predict(predictor: Predictor, step: int, mean: Array, covariance: Array) -> None:
    """m ← value and P ← slope · P · slopeᵀ + scatter + Q, in place."""
    equation, line, every_state, cross = predictor
    linearise(equation, step, every_state, mean, covariance, line)
    added, size = at_step(equation.covariances, step), len(line.centre)
    for i in range(len(mean)):
        mean[i] = line.value[i]
        for j in range(size):
            entry = 0.0
            for k in range(size):
                entry += line.slope[i, k] * line.spread[j, k]
            cross[i, j] = entry
        for j in range(i + 1):
            entry = scatter(line, i, j) + (added[i, j] if len(added) else 0.0)
            for k in range(size):
                entry += cross[i, k] * line.slope[j, k]
            covariance[i, j] = covariance[j, i] = entry
    if line.points.shape[1]:  # a negative sigma-point weight can overshoot
        make_semidefinite(covariance, line.root)


@inline
def _copy(mean: Array, covariance: Array, to_mean: Array, to_covariance: Array) -> None:
    for i in range(len(mean)):
        to_mean[i] = mean[i]
        for j in range(len(mean)):
            to_covariance[i, j] = covariance[i, j]


@matrix_kernel
def forward(
    predictor: Predictor,
    observation: Equation,
    line: Linearisation,
    joint: Joint,
    steps: Steps,
    options: Options,
    mean: Array,
    covariance: Array,
    mean_nis: float,
    record: Record,
) -> tuple[float, int, float, float]:
    """Filter in place. Returns the log-likelihood, the readings, the mean_nis and the total NIS."""
    log_likelihood, readings, total_nis = 0.0, 0, 0.0
    for k in range(len(steps.gaps)):
        slot = at_step(record.means, k), at_step(record.covariances, k)
        if steps.gaps[k] > 0.0:
            predict(predictor, k, mean, covariance)
        record.nis[k] = math.nan
        begin, end = steps.starts[k], steps.starts[k + 1]
        if end > begin:
            if mean_nis > LOST_NIS:
                mean_nis = EXPECTED_NIS
                for i in range(len(options.widening)):
                    for j in range(len(options.widening)):
                        covariance[i, j] += options.widening[i, j]
            evidence, nis, counted = update(
                observation,
                k,
                steps.channels[begin:end],
                steps.values[begin:end],
                mean,
                covariance,
                line,
                joint,
                slot,
                options.iterations,
                options.gate,
            )
            log_likelihood += evidence
            if counted:
                record.nis[k], readings, total_nis = nis, readings + counted, total_nis + nis
                mean_nis = _updated_mean_nis(mean_nis, nis / counted)
        project(mean, covariance, options.box)
        _copy(mean, covariance, slot[0], slot[1])
    return log_likelihood, readings, mean_nis, total_nis


@matrix_kernel
def backward(
    predictor: Predictor, gaps: Array, means: Array, covariances: Array, scratch: tuple[Array, ...]
) -> None:
    """Turn filtered moments into smoothed ones, in place. `scratch` is four n×n arrays."""
    states = means.shape[1]
    predicted_mean, predicted, root, gain = scratch[0][0], scratch[1], scratch[2], scratch[3]
    for k in range(len(gaps) - 2, -1, -1):
        if gaps[k + 1] <= 0.0:
            _copy(means[k + 1], covariances[k + 1], means[k], covariances[k])
            continue
        _copy(means[k], covariances[k], predicted_mean, predicted)
        predict(predictor, k + 1, predicted_mean, predicted)
        cholesky(predicted, root, states)
        for i in range(states):  # G = cov(xₖ, xₖ₊₁) · predicted⁻¹
            for j in range(states):
                gain[i, j] = predictor.cross[j, i]
            solve_lower(root, gain[i], states)
            solve_upper(root, gain[i], states)
        for i in range(states):
            for a in range(states):
                means[k, i] += gain[i, a] * (means[k + 1, a] - predicted_mean[a])
            for j in range(i + 1):
                change = 0.0
                for a in range(states):
                    for b in range(states):
                        change += (
                            gain[i, a] * (covariances[k + 1, a, b] - predicted[a, b]) * gain[j, b]
                        )
                covariances[k, i, j] = covariances[k, j, i] = covariances[k, i, j] + change
        make_semidefinite(covariances[k], root)
