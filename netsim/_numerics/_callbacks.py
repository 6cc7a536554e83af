"""Lets kernels call a user's plain NumPy function, and checks what it returns."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import objmode

from ._arrays import Array, Indices
from ._compiled import MAKES_OBJECTS
from ._functions import differentiate, evaluate, implements

_ROUNDING = float(np.finfo(float).eps)


@dataclass(frozen=True)
class UserFunction:
    """A user's f or h over one run of steps."""

    name: str
    function: Callable[..., Any]
    jacobian: Callable[..., Any] | None
    states: int  # inputs beyond these are noise, passed as a second argument
    outputs: int | None  # None until known
    vectorized: bool
    first_step: int
    keywords: dict[str, Any]  # for each keyword the function takes, its value at every step
    bearings: Array | None = None  # (steps, outputs): the reading of each angle, NaN for the rest

    def compiled(self) -> "Plain":
        handle = np.zeros(1, np.int64)
        handle[0] = key = id(handle)
        _ALIVE[key] = self
        weakref.finalize(handle, _ALIVE.pop, key)
        return Plain(handle)

    def values(self, step: int, points: Array) -> Array:
        """Outputs in columns, for points in columns."""
        return self._unwrapped(step, self._values(step, points))

    def _values(self, step: int, points: Array) -> Array:
        if self.vectorized:
            shape = (self.outputs, points.shape[1])
            return self._checked(self.name, step, self._call(self.function, step, points), shape)
        function, keywords, rows = self.function, self._keywords(step), points.T.copy()
        if len(points) > self.states:
            n = self.states
            results = [function(row[:n], row[n:], **keywords) for row in rows]
        else:
            results = [function(row, **keywords) for row in rows]
        try:
            values = np.array(results, dtype=float)
            if values.shape == (len(rows), self.outputs) and math.isfinite(values.sum()):
                return values.T
        except (TypeError, ValueError):
            pass
        return np.array([self._checked(self.name, step, r, (self.outputs,)) for r in results]).T

    def tangent(self, step: int, point: Array, spread: Array) -> tuple[Array, Array]:
        """The value and the Jacobian, by central differences where none is given."""
        if self.jacobian is None:
            return self._differences(step, point, spread)
        value = self._checked(
            self.name, step, self._call(self.function, step, point), (self.outputs,)
        )
        given, name = self._call(self.jacobian, step, point), f"{self.name}_jacobian"
        slope = self._checked(name, step, given, (self.outputs, self.states))
        if len(point) > self.states:
            slope = np.hstack([slope, self._differences(step, point, spread)[1][:, self.states :]])
        return value if self.bearings is None else self._unwrapped(step, value[:, None])[
            :, 0
        ], slope

    def _differences(self, step: int, point: Array, spread: Array) -> tuple[Array, Array]:
        """A function bends no more slowly far from the origin; only the rounding grows there."""
        size, magnitudes = len(point), np.abs(point)
        lengths = np.full(size, (_ROUNDING * max(magnitudes.max(), 1.0)) ** (1 / 3))
        if spread.size:  # states in small units, such as degrees of latitude
            variances = spread.diagonal()
            np.minimum(lengths, 1e-3 * np.sqrt(np.abs(variances)), out=lengths, where=variances > 0)
        nudges = np.diag(np.maximum(lengths, 1e-10 * magnitudes))
        points = point[:, None] + np.hstack([nudges, -nudges, np.zeros((size, 1))])
        values = self.values(step, points)
        widths = points.diagonal() - points.diagonal(size)
        return values[:, -1], (values[:, :size] - values[:, size:-1]) / widths

    def _unwrapped(self, step: int, values: Array) -> Array:
        """Angles are moved by whole turns to lie next to their readings, for every filter alike."""
        if self.bearings is None:
            return values
        values = values.copy()
        for i in np.flatnonzero(self.bearings[step] == self.bearings[step]):
            reading, apart = self.bearings[step, i], _wrapped(values[i] - values[i, 0])
            if np.ptp(apart) < math.pi:  # a cluster stays whole, even opposite its reading
                values[i] = reading + _wrapped(values[i, 0] + apart.mean() - reading)
                values[i] += apart - apart.mean()
            else:
                values[i] = reading + _wrapped(values[i] - reading)
        return values

    def _keywords(self, step: int) -> dict[str, Any]:
        return {name: values[step] for name, values in self.keywords.items()}

    def _call(self, function: Callable[..., Any], step: int, point: Array) -> Any:
        point = point.copy()  # the function may write to its argument
        if len(point) > self.states:
            return function(point[: self.states], point[self.states :], **self._keywords(step))
        return function(point, **self._keywords(step)) if self.keywords else function(point)

    def _checked(self, name: str, step: int, result: Any, shape: tuple[Any, ...]) -> Array:
        where = self.first_step + step
        try:
            array = np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} returned {result!r}, not numbers, at step {where}") from None
        if array.shape != shape:
            if shape[0] is None:
                shape = (array.size // math.prod(shape[1:]), *shape[1:])
            if array.squeeze().shape != tuple(size for size in shape if size != 1):
                raise ValueError(
                    f"{name} returned shape {array.shape} at step {where}; expected {shape}"
                )
            array = array.reshape(shape)
        if not math.isfinite(array.sum()):
            raise ValueError(f"{name} returned NaN or infinity at step {where}")
        return array


def _wrapped(angles: Any) -> Any:
    return angles - 2 * math.pi * np.round(angles / (2 * math.pi))


class Plain(NamedTuple):
    """A `UserFunction` as kernels see it. The function lives as long as its handle."""

    handle: Indices


_ALIVE: dict[int, UserFunction] = {}


def _fill_values(key: int, step: int, channels: Indices, points: Array, out: Array) -> None:
    out[: len(channels)] = _ALIVE[key].values(step, points)[channels]


def _fill_tangent(
    key: int, step: int, channels: Indices, point: Array, spread: Array, value: Array, slope: Array
) -> None:
    values, slopes = _ALIVE[key].tangent(step, point, spread)
    count = len(channels)
    value[:count], slope[:count] = values.take(channels), slopes.take(channels, axis=0)


@implements(evaluate, Plain, MAKES_OBJECTS | {"forceinline": False})
def _evaluate_plain(
    function: Plain, step: int, channels: Indices, points: Array, out: Array
) -> None:
    key = function.handle[0]
    with objmode():
        _fill_values(key, step, channels, points, out)


@implements(differentiate, Plain, MAKES_OBJECTS | {"forceinline": False})
def _differentiate_plain(
    function: Plain,
    step: int,
    channels: Indices,
    point: Array,
    spread: Array,
    value: Array,
    slope: Array,
) -> None:
    key = function.handle[0]
    with objmode():
        _fill_tangent(key, step, channels, point, spread, value, slope)
