"""Readings in information form, which lets them be summed.

For readings y with the noise R, of a function h with the slope H at some point x:

    Ω = Hᵀ R⁻¹ H        q = Hᵀ R⁻¹ (y − h(x) + H x)

They are kept as one matrix [Ω q], with a row for each state that h reads.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._numerics import (
    Array,
    Equation,
    Function,
    Indices,
    Mask,
    compiled_wrapped,
    differentiate,
    eliminate,
    matrix_kernel,
)


class InformationOf:
    """Turns one sensor's readings into [Ω q].

    Args:
        equation: The measurement, as a function of the states that are read.
        states: How many of those there are.
        channels: The sensor's outputs of it.
        whitening: W such that Wᵀ W = R⁻¹.
    """

    def __init__(
        self, equation: Equation, states: int, channels: Indices, whitening: Array
    ) -> None:
        count = len(channels)
        angles = equation.angles[channels] if equation.angles.size else np.zeros(count, bool)
        self._values = np.empty(count)
        self._point = np.empty(states)
        self._total = np.empty((states, states + 1))
        sensor = equation.function, channels, angles, whitening.T @ whitening
        scratch = np.empty(count), np.zeros((count, states))
        self._fill = partial(_fill, *sensor, self._values, self._point, *scratch, self._total)

    def __call__(self, values: float | Sequence[float], point: Array) -> Array:
        self._values[...] = values
        self._point[...] = point
        self._fill()
        return self._total.copy()


@matrix_kernel
def _fill(
    function: Function,
    channels: Indices,
    angles: Mask,
    precision: Array,
    values: Array,
    point: Array,
    expected: Array,
    slope: Array,
    total: Array,
) -> None:
    states = len(point)
    differentiate(function, 0, channels, point, slope[:0], expected, slope)
    for a in range(states):
        for b in range(states + 1):
            total[a, b] = 0.0
    for j in range(len(channels)):
        linear = values[j] - expected[j]
        if angles[j]:
            linear = compiled_wrapped(linear)
        for b in range(states):
            linear += slope[j, b] * point[b]
        for a in range(states):
            weight = 0.0
            for i in range(len(channels)):
                weight += slope[i, a] * precision[i, j]
            for b in range(states):
                total[a, b] += weight * slope[j, b]
            total[a, states] += weight * linear


def with_information(
    mean: Array, covariance: Array, read: Indices, total: Array
) -> tuple[Array, Array]:
    """The mean and the covariance after taking in [Ω q], which concerns the states in `read`."""
    updated = mean.copy(), covariance.copy()
    system = np.empty((len(read), len(read) + len(mean)))
    _add_information(mean, covariance, read, total, system, *updated)
    return updated


@matrix_kernel
def _add_information(
    mean: Array,
    covariance: Array,
    read: Indices,
    total: Array,
    system: Array,
    new_mean: Array,
    new_covariance: Array,
) -> None:
    """(P⁻¹ + Ω)⁻¹ in a form that inverts neither P nor Ω, since either may be singular.

    With C for the rows of P that are read, the gain G solves (I + C[:, read] Ω) Gᵀ = C.
    """
    size = len(read)
    for a in range(size):
        for b in range(size):
            system[a, b] = 1.0 * (a == b)
            for k in range(size):
                system[a, b] += covariance[read[a], read[k]] * total[k, b]
        for j in range(len(mean)):
            system[a, size + j] = covariance[read[a], j]
    eliminate(system)
    for i in range(len(mean)):
        for a in range(size):
            gain = system[a, size + i]
            pull = total[a, size]  # q − Ω m
            for b in range(size):
                pull -= total[a, b] * mean[read[b]]
                for j in range(len(mean)):
                    new_covariance[i, j] -= gain * total[a, b] * covariance[read[b], j]
            new_mean[i] += gain * pull
    for a in range(size):  # these rows and columns are the gain itself, without the cancellation
        for i in range(len(mean)):
            new_covariance[i, read[a]] = new_covariance[read[a], i] = system[a, size + i]
    for i in range(len(mean)):
        for j in range(i):
            entry = (new_covariance[i, j] + new_covariance[j, i]) / 2
            new_covariance[i, j] = new_covariance[j, i] = entry
