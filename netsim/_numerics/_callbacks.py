"""Lets kernels call a user's plain NumPy function, and checks what it returns."""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numba import objmode

from ._arrays import Array, Indices, Mask
from ._compiled import MAKES_OBJECTS, unrolled
from ._differences import differentiate_numerically, nudge, slope_from
from ._functions import Function, differentiate, evaluate, implements, tangents_at, values_at
from ._python_calls import call_at

_FLOAT = np.dtype(float)
_FILL_VALUES, _FILL_TANGENT, _CHECK_VALUES = 1, 2, 3  # entries of a `UserFunction`'s handle


class Plain(NamedTuple):
    """Python code as kernels see it. The code lives as long as its handle.

    Passing arrays to Python takes longer than a small function does. Sigma points and central
    differences both need 2n + 1 points, so for that number the two sides share arrays instead.
    """

    handle: Indices
    points: Array  # shared, in columns; size 0 if the code does not share
    values: Array  # shared: every output at those points
    angles: Mask  # which outputs are angles in radians
    has_jacobian: bool  # if so, a tangent comes in `values` too: the slopes, and last the value


class _Callable(ABC):
    """Python code that does the work of `evaluate` and `differentiate`."""

    def compiled(self) -> Plain:
        return Plain(_handle_of(self), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0, bool), False)

    @abstractmethod
    def fill_values(self, step: int, channels: Indices, points: Array, out: Array) -> None: ...

    @abstractmethod
    def fill_tangent(
        self, step: int, channels: Indices, point: Array, spread: Array, value: Array, slope: Array
    ) -> None: ...


_ALIVE: dict[int, Any] = {}


def _handle_of(*code: Any) -> Indices:
    """A key in `_ALIVE` for the first piece of Python code, and the address of each other one.

    All are kept alive for as long as the array is.
    """
    handle = np.array([0, *map(id, code[1:])], np.int64)
    handle[0] = key = id(handle)
    _ALIVE[key] = code
    weakref.finalize(handle, _ALIVE.pop, key)
    return handle


@dataclass(frozen=True)
class UserFunction(_Callable):
    """A user's f or h over one run of steps."""

    name: str
    function: Callable[..., Any]
    jacobian: Callable[..., Any] | None
    states: int  # inputs beyond these are noise, passed as a second argument
    outputs: int | None  # None until known
    vectorized: bool
    first_step: int | None  # for messages; None if the function is the same at every step
    keywords: dict[str, Any]  # for each keyword the function takes, its value at every step
    angles: Mask | None = None  # which outputs are angles in radians
    times: Array | None = None  # of the steps in seconds, to name in messages in place of a number

    def compiled(self) -> Plain:
        points = np.empty((self.states, 2 * self.states + 1))
        values = np.empty((self.outputs or 0, points.shape[1]))

        point, value, slope = points[:, -1], values[:, -1], values[:, : self.states]

        def fill_values(step: int) -> None:
            values[...] = self.values(step, points)

        function, shape = self.function, values.shape

        def fill_at_once(step: int) -> None:
            """`fill_values` for a vectorised function. It leaves NaN for the kernel to find."""
            if self.keywords:
                given = function(points.copy(), **self._keywords(step))
            else:
                given = function(points.copy())
            if type(given) is np.ndarray and given.shape == shape and given.dtype is _FLOAT:
                values[...] = given
            else:
                values[...] = self._checked(given, step, shape)

        def check_values(step: int) -> None:
            self._checked(values, step, shape)

        def fill_tangent(step: int) -> None:
            value[...] = self._value(step, point)
            slope[...] = self._slope(step, point)

        fill = fill_at_once if self.vectorized else fill_values
        handle = _handle_of(self, fill, fill_tangent, check_values)
        return Plain(handle, points, values, self.angle_mask, self.jacobian is not None)

    @property
    def angle_mask(self) -> Mask:
        return np.zeros(self.outputs or 0, bool) if self.angles is None else self.angles

    def fill_values(self, step: int, channels: Indices, points: Array, out: Array) -> None:
        out[: len(channels)] = self.values(step, points).take(channels, axis=0)

    def fill_tangent(
        self, step: int, channels: Indices, point: Array, spread: Array, value: Array, slope: Array
    ) -> None:
        """By central differences, for any input that no Jacobian is given for."""
        if self.jacobian is None or len(point) > self.states:
            differentiate_numerically(
                lambda points: self.values(step, points).take(channels, axis=0),
                *(point, spread, self.angle_mask[channels], value, slope),
            )
        else:
            value[: len(channels)] = self._value(step, point)[channels]
        if self.jacobian is not None:
            slope[: len(channels), : self.states] = self._slope(step, point)[channels]

    def _value(self, step: int, point: Array) -> Array:
        return self._checked(self._call(self.function, step, point), step, (self.outputs,))

    def _slope(self, step: int, point: Array) -> Array:
        assert self.jacobian is not None
        given = self._call(self.jacobian, step, point)
        return self._checked(given, step, (self.outputs, self.states), "_jacobian")

    def values(self, step: int, points: Array) -> Array:
        """Outputs in columns, for points in columns."""
        if self.vectorized:
            given = self._call(self.function, step, points)
            return self._checked(given, step, (self.outputs, points.shape[1]))
        function = self.function
        keywords = self._keywords(step)
        rows = points.T.copy()
        if len(points) > self.states:
            n = self.states
            results = [function(row[:n], row[n:], **keywords) for row in rows]
        else:
            results = [function(row, **keywords) for row in rows]
        try:
            values = np.array(results, dtype=float)
            if values.shape == (len(rows), self.outputs) and _is_surely_finite(values):
                return values.T
        except (TypeError, ValueError):
            pass
        return np.array([self._checked(r, step, (self.outputs,)) for r in results]).T

    def _keywords(self, step: int) -> dict[str, Any]:
        return {name: values[step] for name, values in self.keywords.items()}

    def _call(self, function: Callable[..., Any], step: int, point: Array) -> Any:
        point = point.copy()  # the function may write to its argument
        if len(point) > self.states:
            return function(point[: self.states], point[self.states :], **self._keywords(step))
        return function(point, **self._keywords(step)) if self.keywords else function(point)

    def _checked(self, result: Any, step: int, shape: tuple[Any, ...], suffix: str = "") -> Array:
        """`result` as finite floats of this shape. `suffix` completes the name in a message."""
        is_usual = type(result) is np.ndarray and result.shape == shape and result.dtype is _FLOAT
        if is_usual and _is_surely_finite(result):
            return result  # type: ignore[no-any-return]
        name = self.name + suffix
        where = "" if self.first_step is None else f" at step {self.first_step + step}"
        if self.times is not None:
            where = f" at {self.times[step]:g} s"
        try:
            array = np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} returned {result!r}, not numbers{where and ','}{where}"
            ) from None
        if array.shape != shape:
            if shape[0] is None:
                shape = (array.size // math.prod(shape[1:]), *shape[1:])
            if array.squeeze().shape != tuple(size for size in shape if size != 1):
                raise ValueError(f"{name} returned shape {array.shape}{where}; expected {shape}")
            array = array.reshape(shape)
        if not math.isfinite(array.sum()):
            raise ValueError(f"{name} returned NaN or infinity{where}")
        return array


def _is_surely_finite(array: Array) -> bool:
    """Several times as fast as a sum or `isfinite`. It also says no to entries beyond 1e154."""
    return math.isfinite(np.vdot(array, array))


def affine_form(function: UserFunction, step: int) -> tuple[Array, Array]:
    """The matrix and the offset of a function that is said to be linear. That claim is checked."""
    size = function.states
    probe = np.random.default_rng(0).uniform(-10, 10, (size, 1))
    values = function.values(step, np.hstack([np.zeros((size, 1)), np.eye(size), probe]))
    offset = values[:, 0]
    matrix = values[:, 1:-1] - offset[:, None]
    rounding = 1e-9 * (np.abs(matrix) @ np.abs(probe[:, 0]) + np.abs(offset))
    if (np.abs(matrix @ probe[:, 0] + offset - values[:, -1]) > rounding).any():
        raise ValueError(f"{function.name} is not linear, though its class says is_linear = True")
    return matrix, offset


_Run = tuple[_Callable, slice, Indices]
"""Neighbouring channels that one function gives: it, their rows, and its own numbers for them."""


class JoinedFunctions(_Callable):
    """Several functions as one, whose channels are theirs in order. Only those wanted are called.

    Each of `functions` is a `UserFunction` or a compiled one, and has as many outputs as its entry
    of `sizes`.
    """

    def __init__(self, functions: Sequence[Any], sizes: Sequence[int]) -> None:
        self._functions = [_as_callable(each) for each in functions]
        self._owners = np.arange(len(sizes)).repeat(sizes)
        self._firsts = np.cumsum([0, *sizes])
        self._latest_runs: tuple[bytes, list[_Run]] = b"", []
        # If all are differentiated numerically, they can share one set of nudged points.
        self._angles = None
        if all(isinstance(f, UserFunction) and f.jacobian is None for f in functions):
            self._angles = np.concatenate([each.angle_mask for each in functions])

    def fill_values(self, step: int, channels: Indices, points: Array, out: Array) -> None:
        for function, rows, own_channels in self._runs(channels):
            function.fill_values(step, own_channels, points, out[rows])

    def fill_tangent(
        self, step: int, channels: Indices, point: Array, spread: Array, value: Array, slope: Array
    ) -> None:
        if self._angles is not None:

            def values_of(points: Array) -> Array:
                values = np.empty((len(channels), points.shape[1]))
                self.fill_values(step, channels, points, values)
                return values

            differentiate_numerically(
                values_of, point, spread, self._angles[channels], value, slope
            )
            return
        for function, rows, own_channels in self._runs(channels):
            function.fill_tangent(step, own_channels, point, spread, value[rows], slope[rows])

    def _runs(self, channels: Indices) -> list[_Run]:
        """Most steps want the same channels as the step before, so the latest answer is kept."""
        key, runs = self._latest_runs
        if key != channels.tobytes():
            runs = []
            first = 0
            for owner, run in groupby(self._owners[channels].tolist()):
                rows = slice(first, first + len(list(run)))
                runs.append((self._functions[owner], rows, channels[rows] - self._firsts[owner]))
                first = rows.stop
            self._latest_runs = channels.tobytes(), runs
        return runs


def _as_callable(function: Any) -> _Callable:
    if isinstance(function, Plain):
        function = _ALIVE[int(function.handle[0])][0]
    return function if isinstance(function, _Callable) else _Compiled(function)


@dataclass(frozen=True)
class _Compiled(_Callable):
    """A compiled function, among others that are not."""

    function: Function

    def fill_values(self, step: int, channels: Indices, points: Array, out: Array) -> None:
        out[: len(channels)] = values_at(self.function, step, channels, points)

    def fill_tangent(
        self, step: int, channels: Indices, point: Array, spread: Array, value: Array, slope: Array
    ) -> None:
        values, slopes = tangents_at(self.function, step, channels, point[None])
        value[: len(channels)] = values[0]
        slope[: len(channels)] = slopes[0]


def _fill_values(key: int, step: int, channels: Indices, points: Array, out: Array) -> None:
    _ALIVE[key][0].fill_values(step, channels, points, out)


def _fill_tangent(
    key: int, step: int, channels: Indices, point: Array, spread: Array, value: Array, slope: Array
) -> None:
    _ALIVE[key][0].fill_tangent(step, channels, point, spread, value, slope)


_CALLS_PYTHON = MAKES_OBJECTS | {"forceinline": False}


@unrolled
def _fill_shared_values(function: Plain, step: int) -> None:
    """Looking for NaN and infinity costs far less here than in Python, which words the error."""
    call_at(function.handle[_FILL_VALUES], step)
    values = function.values.flat
    is_suspect = False
    for j in range(function.values.size):
        is_suspect |= not abs(values[j]) < 1e154
    if is_suspect:
        call_at(function.handle[_CHECK_VALUES], step)


@implements(evaluate, Plain, _CALLS_PYTHON)
def _evaluate_plain(
    function: Plain, step: int, channels: Indices, points: Array, out: Array
) -> None:
    if points.size and points.shape == function.points.shape:
        for a in range(len(points)):
            for j in range(points.shape[1]):
                function.points[a, j] = points[a, j]
        _fill_shared_values(function, step)
        for i in range(len(channels)):
            for j in range(points.shape[1]):
                out[i, j] = function.values[channels[i], j]
        return
    key = function.handle[0]
    with objmode():
        _fill_values(key, step, channels, points, out)


@implements(differentiate, Plain, _CALLS_PYTHON)
def _differentiate_plain(
    function: Plain,
    step: int,
    channels: Indices,
    point: Array,
    spread: Array,
    value: Array,
    slope: Array,
) -> None:
    if len(point) == len(function.points):
        nudge(point, spread, function.points)
        if function.has_jacobian:
            call_at(function.handle[_FILL_TANGENT], step)
        else:
            _fill_shared_values(function, step)
        for i in range(len(channels)):
            values = function.values[channels[i]]
            value[i] = values[-1]
            if function.has_jacobian:
                for a in range(len(point)):
                    slope[i, a] = values[a]
            else:
                slope_from(function.points, values, function.angles[channels[i]], slope[i])
        return
    key = function.handle[0]
    with objmode():
        _fill_tangent(key, step, channels, point, spread, value, slope)
