"""Replacing a function of a Gaussian by a straight line and the scatter about it.

    g(z) ≈ value + slope · (z − centre) + residuals · e,    e ~ N(0, diag(scatter weights))

z is the state, followed by any noise that g takes as an input. A tangent leaves no residuals.
Sigma points give the statistical linear regression of g, which has exactly their mean, covariance
and cross-covariance. So one prediction, one update and one smoother serve every Gaussian filter.
"""

from typing import NamedTuple

import numpy as np

from .._numerics import (
    Array,
    Equation,
    Indices,
    at_step,
    cholesky,
    differentiate,
    evaluate,
    inline,
    solve_upper,
)
from ._rules import Rule


class Linearisation(NamedTuple):
    """The result of `linearise`, with the space that it works in."""

    rule: Rule
    centre: Array
    spread: Array
    value: Array
    slope: Array
    residuals: Array
    root: Array
    points: Array
    values: Array  # of the function at the points


def empty_linearisation(equation: Equation, rule: Rule, states: int, outputs: int) -> Linearisation:
    size, count = states + equation.inner.shape[1], rule.points.shape[1]
    line = size, (size, size), outputs, (outputs, size), (outputs, len(rule.scatter_weights))
    return Linearisation(
        rule, *map(np.zeros, (*line, (size, size), (size, count), (outputs, count)))
    )


@inline
def with_inner_noise(covariance: Array, inner: Array, out: Array) -> None:
    """The leading block of `out` becomes the covariance of z."""
    states = len(covariance)
    for i in range(states):
        for j in range(states):
            out[i, j] = covariance[i, j]
    for i in range(len(inner)):
        for j in range(states):
            out[states + i, j] = out[j, states + i] = 0.0
        for j in range(len(inner)):
            out[states + i, states + j] = inner[i, j]


@inline
def linearise(
    equation: Equation,
    step: int,
    channels: Indices,
    mean: Array,
    covariance: Array,
    line: Linearisation,
) -> None:
    rule, centre, spread, value, slope, residuals, root, points, values = line
    for i in range(len(mean)):
        centre[i] = mean[i]
    with_inner_noise(covariance, at_step(equation.inner, step), spread)
    if points.shape[1] == 0:
        differentiate(equation.function, step, channels, centre, spread, value, slope)
    else:
        _place_points(rule.points, centre, spread, root, points)
        evaluate(equation.function, step, channels, points, values)
        _regress(rule, values[: len(channels)], root, value, slope, residuals)


@inline
def _place_points(unit: Array, centre: Array, spread: Array, root: Array, points: Array) -> None:
    cholesky(spread, root, len(unit))
    for i in range(len(unit)):
        for j in range(unit.shape[1]):
            point = centre[i]
            for k in range(i + 1):
                point += root[i, k] * unit[k, j]
            points[i, j] = point


@inline
def _regress(
    rule: Rule, values: Array, root: Array, value: Array, slope: Array, residuals: Array
) -> None:
    """Fit the line to the function's values at the points."""
    unit, mean_weights, slope_weights, basis, _ = rule
    reads, count = unit.shape
    for i in range(len(values)):
        mean = 0.0
        for j in range(count):
            mean += mean_weights[j] * values[i, j]
        value[i] = mean
        for k in range(reads):
            total = 0.0
            for j in range(count):
                total += slope_weights[k, j] * (values[i, j] - mean)
            slope[i, k] = total
        for a in range(residuals.shape[1]):
            if len(basis):
                total = 0.0
                for j in range(count):
                    total += basis[a, j] * (values[i, j] - mean)
            else:
                total = values[i, a] - mean
                for k in range(reads):
                    total -= slope[i, k] * unit[k, a]
            residuals[i, a] = total
    for i in range(len(values)):
        solve_upper(root, slope[i], reads)  # from per unit point to per unit of z


@inline
def scatter(residuals: Array, weights: Array, a: int, b: int) -> float:
    """The covariance of outputs a and b about the line."""
    total = 0.0
    for j in range(len(weights)):
        total += weights[j] * residuals[a, j] * residuals[b, j]
    return total
