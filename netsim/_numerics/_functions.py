"""The form in which kernels see a model's f and h.

A function is a named tuple of arrays that implements `evaluate` and `differentiate`. Numba picks
the implementation by the tuple's class, so each filter is written once for every model.

In both, `step` counts from the start of the run being filtered and `channels` lists the outputs
wanted. Points are columns, so that loops over them vectorise.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload, register_jitable

from ._angles import NO_ANGLES
from ._arrays import Array, Indices, Mask
from ._compiled import INLINE, MAKES_OBJECTS, F, kernel, matrix_kernel

Function = Any


def evaluate(function: Function, step: int, channels: Indices, points: Array, out: Array) -> None:
    """out[i, j] ← output `channels[i]` at points[:, j]."""
    _IMPLEMENTATIONS[evaluate, type(function)](function, step, channels, points, out)


def differentiate(
    function: Function,
    step: int,
    channels: Indices,
    point: Array,
    spread: Array,
    value: Array,
    slope: Array,
) -> None:
    """value[i], slope[i] ← output `channels[i]` and its gradient at `point`.

    `spread` is the covariance about the point, or has size 0. Finite differences keep within it.
    """
    implementation = _IMPLEMENTATIONS[differentiate, type(function)]
    implementation(function, step, channels, point, spread, value, slope)


_IMPLEMENTATIONS: dict[tuple[Callable[..., None], type], Callable[..., None]] = {}


def implements(
    operation: Callable[..., None], kind: type, options: dict[str, Any] = INLINE
) -> Callable[[F], F]:
    """Register the implementation of `evaluate` or `differentiate` for one kind of function."""

    def register(implementation: F) -> F:
        _IMPLEMENTATIONS[operation, kind] = implementation
        # An overload is compiled anew for each caller's options, so it only passes the call on.
        compiled = numba.njit(**options)(implementation)

        def call(function: Any, *arguments: Any) -> None:
            compiled(function, *arguments)

        @overload(operation, jit_options=INLINE, strict=False)
        def choose(function: Any, *arguments: Any) -> Callable[..., None] | None:
            return call if function.instance_class is kind else None

        return implementation

    return register


@register_jitable(**INLINE | MAKES_OBJECTS)  # only such code may return a view
def at_step(stack: Array, step: int) -> Array:
    """A stack holds one entry per step, or a single entry that serves them all."""
    return stack[min(step, len(stack) - 1)]


class Affine(NamedTuple):
    """x ↦ matrix · x + offset."""

    matrices: Array  # (steps or 1, outputs, inputs)
    offsets: Array  # (steps or 1, outputs)

    @classmethod
    def stacked(cls, parts: Sequence["Affine"]) -> "Affine":
        """One function with the outputs of all `parts`."""
        matrices, offsets = zip(*parts, strict=True)
        return cls(np.concatenate(matrices, axis=1), np.concatenate(offsets, axis=1))


@implements(evaluate, Affine)
def _evaluate_affine(
    function: Affine, step: int, channels: Indices, points: Array, out: Array
) -> None:
    matrix, offset = at_step(function.matrices, step), at_step(function.offsets, step)
    for i in range(len(channels)):
        constant, started = offset[channels[i]], False
        for k in range(len(points)):
            factor = matrix[channels[i], k]
            if started and factor != 0.0:
                for j in range(points.shape[1]):
                    out[i, j] += factor * points[k, j]
            elif not started and (factor != 0.0 or k == len(points) - 1):
                started = True
                for j in range(points.shape[1]):
                    out[i, j] = constant + factor * points[k, j]


@implements(differentiate, Affine)
def _differentiate_affine(
    function: Affine,
    step: int,
    channels: Indices,
    point: Array,
    spread: Array,
    value: Array,
    slope: Array,
) -> None:
    matrix, offset = at_step(function.matrices, step), at_step(function.offsets, step)
    for i in range(len(channels)):
        channel = channels[i]
        total = offset[channel]
        for k in range(len(point)):
            slope[i, k] = matrix[channel, k]
            total += matrix[channel, k] * point[k]
        value[i] = total


class Equation(NamedTuple):
    """A model's state or measurement equation, over a run of steps.

        y = function([x; inner noise]) + added noise

    Each stack has one entry per step or one for all. Kinds of noise that are absent have size 0.
    """

    function: Function
    variances: Array  # (·, outputs): independent added noise
    covariances: Array  # (·, outputs, outputs): correlated added noise
    inner: Array  # (·, q, q): noise that the function takes as further inputs
    reads: int  # how many leading inputs the function depends on
    sensitivity: float = -np.inf  # a reading of −inf says that the output fell below this
    angles: Mask = NO_ANGLES  # which outputs are angles in radians; size 0 if none is
    single_error: float = np.inf  # the most that single precision can change an output


ABSENT = np.zeros((1, 0, 0))


@kernel
def _evaluate(function: Function, step: int, channels: Indices, points: Array, out: Array) -> None:
    evaluate(function, step, channels, points, out)


def values_at(function: Function, step: int, channels: Indices, points: Array) -> Array:
    """`evaluate` for Python callers."""
    out = np.empty((len(channels), points.shape[1]))
    _evaluate(function, step, channels, np.ascontiguousarray(points), out)
    return out


@matrix_kernel
def _differentiate(
    function: Function, step: int, channels: Indices, points: Array, values: Array, slopes: Array
) -> None:
    for j in range(len(points)):
        differentiate(function, step, channels, points[j], points[:0], values[j], slopes[j])


def tangents_at(
    function: Function, step: int, channels: Indices, points: Array
) -> tuple[Array, Array]:
    """`differentiate` for Python callers, at points in rows. The results have an entry for each."""
    values = np.empty((len(points), len(channels)))
    slopes = np.zeros((*values.shape, points.shape[1]))
    _differentiate(function, step, channels, np.ascontiguousarray(points), values, slopes)
    return values, slopes


@matrix_kernel
def _iterate(
    function: Function, every: Indices, states: Array, before: Array, after: Array
) -> None:
    for k in range(1, len(states)):
        for i in range(len(every)):
            before[i, 0] = states[k - 1, i]
        evaluate(function, 0, every, before, after)
        for i in range(len(every)):
            states[k, i] += after[i, 0]


def iterate(function: Function, states: Array) -> None:
    """states[k] += function(states[k − 1]), for each k in turn."""
    size = states.shape[1]
    _iterate(function, np.arange(size), states, np.empty((size, 1)), np.empty((size, 1)))
