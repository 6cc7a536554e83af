"""Replacing a function of a Gaussian by a straight line and the scatter about it.

    g(z) ≈ value + slope · (z − centre) + residuals · e,    e ~ N(0, diag(covariance weights))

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


def empty_linearisation(equation: Equation, rule: Rule, states: int, outputs: int) -> Linearisation:
    size, count = states + equation.inner.shape[1], rule.points.shape[1]
    shapes = size, (size, size), outputs, (outputs, size), (outputs, count), (size, size)
    return Linearisation(rule, *map(np.zeros, (*shapes, (size, count))))


@inline
def with_inner_noise(equation: Equation, step: int, covariance: Array, out: Array) -> None:
    """The leading block of `out` becomes the covariance of z."""
    states, inner = len(covariance), at_step(equation.inner, step)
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
    for i in range(len(mean)):
        line.centre[i] = mean[i]
    with_inner_noise(equation, step, covariance, line.spread)
    if line.points.shape[1] == 0:
        differentiate(equation.function, step, channels, line.centre, line.value, line.slope)
    else:
        _place_points(line)
        evaluate(equation.function, step, channels, line.points, line.residuals)
        _regress(line, len(channels))


@inline
def _place_points(line: Linearisation) -> None:
    unit = line.rule.points
    cholesky(line.spread, line.root, len(unit))
    for i in range(len(unit)):
        for j in range(unit.shape[1]):
            point = line.centre[i]
            for k in range(i + 1):
                point += line.root[i, k] * unit[k, j]
            line.points[i, j] = point


@inline
def _regress(line: Linearisation, outputs: int) -> None:
    """Fit the line to the function's values, which `residuals` holds on entry."""
    unit, mean_weights, covariance_weights = line.rule
    reads, count = unit.shape
    residuals = line.residuals
    for i in range(outputs):
        value = 0.0
        for j in range(count):
            value += mean_weights[j] * residuals[i, j]
        line.value[i] = value
        for j in range(count):
            residuals[i, j] -= value
        for k in range(reads):
            slope = 0.0
            for j in range(count):
                slope += covariance_weights[j] * unit[k, j] * residuals[i, j]
            for j in range(count):
                residuals[i, j] -= slope * unit[k, j]
            line.slope[i, k] = slope
        solve_upper(line.root, line.slope[i], reads)  # from per unit point to per unit of z


@inline
def scatter(line: Linearisation, a: int, b: int) -> float:
    """The covariance of outputs a and b about the line."""
    total = 0.0
    for j in range(line.residuals.shape[1]):
        total += line.rule.covariance_weights[j] * line.residuals[a, j] * line.residuals[b, j]
    return total
