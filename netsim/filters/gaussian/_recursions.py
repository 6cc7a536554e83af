"""The prediction, the forward pass and the Rauch-Tung-Striebel pass of every Gaussian filter."""

from typing import NamedTuple

import numpy as np

from ..._numerics import (
    Array,
    Blas,
    Equation,
    Indices,
    at_step,
    blas_for,
    cholesky,
    copy_row,
    inline,
    make_semidefinite,
    matrix_kernel,
    multiply,
    solve_lower,
    solve_upper,
)
from .._area import project
from .._recovery import EXPECTED_NIS, LOST_NIS, compiled_has_dispersed, compiled_mean_nis
from ._linearise import Linearisation, empty_linearisation, linearise, scatter
from ._rules import Rule
from ._update import Joint, update

# The columns of `BeliefTable.tallies`. These carry on from a belief's source:
LOG_LIKELIHOOD = 0  # of every reading so far
STEPS = 1  # predictions so far
MEAN_NIS = 2  # the running mean of the normalised innovation squared (NIS), per reading
LAST_VARIANCE = 3  # summed over the states that h reads, after the latest update
# These start afresh in each new row:
NIS = 4  # summed over the readings
READINGS = 5  # in that sum
GATED = 6  # the log-likelihood that the gated readings would have had at the gate

_ITERATIONS_AFTER_SILENCE = 10  # Gauss-Newton steps that reach the target from the area's centre


class BeliefTable(NamedTuple):
    """Gaussian beliefs, one a row."""

    means: Array
    covariances: Array
    tallies: Array


def empty_table(rows: int, states: int) -> BeliefTable:
    tallies = np.zeros((rows, GATED + 1))
    return BeliefTable(np.empty((rows, states)), np.empty((rows, states, states)), tallies)


class Predictor(NamedTuple):
    """The transition, with the space to predict in."""

    equation: Equation
    line: Linearisation
    every_state: Indices
    cross: Array  # after `predict`: the covariance of the new state with z
    blas: Blas


def predictor_for(transition: Equation, rule: Rule, states: int) -> Predictor:
    line = empty_linearisation(transition, rule, states, states)
    return Predictor(
        transition, line, np.arange(states), np.empty(line.slope.shape), blas_for(states)
    )


class Options(NamedTuple):
    """A filter's settings, as `forward` takes them."""

    iterations: int
    gate: float  # in standard deviations; infinite for none
    box: Array  # the corners that the mean keeps within
    anywhere: Array  # the covariance of a lost track, and below it the mean; size 0 never recovers
    search_box: Array  # the corners between which a lost track is sought
    nonlinear: bool  # whether h is
    widest: float  # the most variance, summed over what h reads, that a line is fitted across


@inline
def predict(predictor: Predictor, step: int, mean: Array, covariance: Array) -> None:
    """m ← value and P ← slope · P · slopeᵀ + scatter + Q, in place."""
    equation, line, every_state, cross, blas = predictor
    linearise(equation, step, every_state, mean, covariance, line, mean[:0])
    added = at_step(equation.covariances, step)
    scatters = line.points.shape[1] > 0
    multiply(blas, line.slope, line.spread, cross)
    multiply(blas, cross, line.slope, covariance)
    for i in range(len(mean)):
        mean[i] = line.value[i]
        for j in range(i + 1):
            entry = covariance[i, j] + (added[i, j] if len(added) else 0.0)
            if scatters:
                entry += scatter(line.residuals, line.rule.scatter_weights, i, j)
            covariance[i, j] = covariance[j, i] = entry
    if scatters:  # a negative sigma-point weight can overshoot
        make_semidefinite(covariance, line.root)


@inline
def _copy(mean: Array, covariance: Array, to_mean: Array, to_covariance: Array) -> None:
    for i in range(len(mean)):
        to_mean[i] = mean[i]
        copy_row(to_covariance[i], covariance[i])


@inline
def _variance(covariance: Array, reads: int) -> float:
    """The summed variance of the leading states."""
    total = 0.0
    for i in range(min(reads, covariance.shape[1])):
        total += covariance[i, i]
    return total


@inline
def _recover(mean: Array, covariance: Array, tally: Array, reads: int, options: Options) -> bool:
    """Widen a lost track. Returns whether it is too far gone to linearise about."""
    anywhere = options.anywhere
    box = options.search_box
    gone = options.nonlinear and compiled_has_dispersed(
        _variance(covariance, reads), tally[LAST_VARIANCE], _variance(anywhere, reads)
    )
    if tally[MEAN_NIS] > LOST_NIS:
        tally[MEAN_NIS] = EXPECTED_NIS
        for i in range(len(mean)):
            for j in range(len(mean)):
                covariance[i, j] += anywhere[i, j]
        for a in range(box.shape[1]):
            gone |= options.nonlinear and not box[0, a] <= mean[a] <= box[1, a]
    for a in range(box.shape[1] if gone else 0):
        mean[a] = anywhere[len(mean), a]
        for j in range(len(mean)):
            covariance[a, j] = covariance[j, a] = anywhere[a, j]
    return gone


@matrix_kernel
def forward(
    predictor: Predictor,
    observation: Equation,
    line: Linearisation,
    joint: Joint,
    steps: tuple[Array, Indices, Indices, Array],
    options: Options,
    table: BeliefTable,
    rows: Indices,
    first: int,
    resumes: bool,
) -> int:
    """Step first + k takes the belief in row rows[k, 0] of the table to row rows[k, 1].

    Returns how many steps it finished. If it stops early, the next step has been predicted, but is
    wider than `options.widest`, and its update is left to the caller.

    With `resumes`, step `first` has been predicted already, and is updated however wide it is.
    """
    gaps, starts, channels, values = steps
    means, covariances, tallies = table
    for k in range(first, first + len(rows)):
        source, target = rows[k - first, 0], rows[k - first, 1]
        mean, covariance, tally = means[target], covariances[target], tallies[target]
        is_predicted = resumes and k == first
        if source != target and not is_predicted:
            _copy(means[source], covariances[source], mean, covariance)
            for i in range(len(tally)):
                tally[i] = tallies[source, i] if i < NIS else 0.0
        if gaps[k] > 0.0 and not is_predicted:
            predict(predictor, k, mean, covariance)
            tally[STEPS] += 1.0
        begin, end = starts[k], starts[k + 1]
        if end > begin:
            about, spread = mean, covariance
            iterations = options.iterations
            if len(options.anywhere) and _recover(
                mean, covariance, tally, observation.reads, options
            ):
                about, spread = options.anywhere[len(mean)], options.anywhere[: len(mean)]
                iterations = max(iterations, _ITERATIONS_AFTER_SILENCE)
            if _variance(covariance, observation.reads) > options.widest and not is_predicted:
                return k - first
            evidence, nis, counted, gated = update(
                observation,
                k,
                channels[begin:end],
                values[begin:end],
                (mean, covariance),
                (about, spread),
                line,
                joint,
                iterations,
                options.gate,
            )
            tally[LOG_LIKELIHOOD] += evidence
            tally[GATED] += gated
            tally[LAST_VARIANCE] = _variance(covariance, observation.reads)
            if counted:
                tally[NIS] += nis
                tally[READINGS] += counted
                tally[MEAN_NIS] = compiled_mean_nis(tally[MEAN_NIS], nis / counted)
        project(mean, covariance, options.box)
    return len(rows)


def smooth_in_place(
    predictor: Predictor, gaps: Array, means: Array, covariances: Array, first: int = 0
) -> None:
    """Turn filtered moments into smoothed ones. Row k of them belongs to step first + k."""
    scratch = tuple(np.zeros((4, *covariances.shape[1:])))
    _backward(predictor, gaps, means, covariances, first, scratch)


@matrix_kernel
def _backward(
    predictor: Predictor,
    gaps: Array,
    means: Array,
    covariances: Array,
    first: int,
    scratch: tuple[Array, ...],
) -> None:
    states = means.shape[1]
    predicted_mean, predicted, root, gain = scratch[0][0], scratch[1], scratch[2], scratch[3]
    for k in range(len(means) - 2, -1, -1):
        if gaps[first + k + 1] <= 0.0:
            _copy(means[k + 1], covariances[k + 1], means[k], covariances[k])
            continue
        _copy(means[k], covariances[k], predicted_mean, predicted)
        predict(predictor, first + k + 1, predicted_mean, predicted)
        cholesky(predicted, root, states)
        for i in range(states):  # G = cov(xₖ, xₖ₊₁) · predicted⁻¹
            for j in range(states):
                gain[i, j] = predictor.cross[j, i]
            solve_lower(root, gain[i], states)
            solve_upper(root, gain[i], states)
        change = predicted  # the space is reused: first Pˢ₊ − P⁻, and then G · that · Gᵀ
        for i in range(states):
            for j in range(states):
                means[k, i] += gain[i, j] * (means[k + 1, j] - predicted_mean[j])
                change[i, j] = covariances[k + 1, i, j] - predicted[i, j]
        multiply(predictor.blas, gain, change, root)
        multiply(predictor.blas, root, gain, change)
        for i in range(states):
            for j in range(i + 1):
                covariances[k, i, j] = covariances[k, j, i] = covariances[k, i, j] + change[i, j]
        make_semidefinite(covariances[k], root)
