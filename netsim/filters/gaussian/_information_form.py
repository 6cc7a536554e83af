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
