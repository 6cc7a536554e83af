"""Ranges, differences of ranges, and bearings, compiled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics import (
    Array,
    Indices,
    arctan2,
    differentiate,
    evaluate,
    implements,
    inline,
    unrolled,
)
from ._fixes import Lines, Shape
from ._radio_map import NO_MAP, MappedLaw, RadioMap, look_up, map_fields
from ._sensing import Noise, Sensing, in_three_dimensions, three_axes

# The columns of `Geometry.sensors`. ANCHOR and REFERENCE each start an (x, y, z).
_SHAPE, _SCALE, _BIAS, _ANCHOR, _REFERENCE = 0, 1, 2, 3, 6
_RAY, _HYPERBOLA = float(Shape.ray), float(Shape.hyperbola)
_NEAR = 1e-3  # of the sensors' extent: about the nearest that a target comes to one


class GeometricSensing(Sensing):
    """reading = scale · (a range, a difference of ranges or a bearing) + bias + map + noise.

    Sensor s gives channel s, in metres or radians.

    Args:
        shape: `circle` for ranges, `hyperbola` for differences, and `ray` for bearings.
        positions: (x, y) or (x, y, z) of each sensor in metres.
        noise: The standard deviation of a reading. This, `scale` and `bias` are numbers, or one
            for each sensor.
        references: For differences, the position of each sensor's reference.
        height: The target's z in metres, unless z is one of its states.
    """

    def __init__(
        self,
        shape: Shape,
        positions: ArrayLike,
        noise: ArrayLike,
        *,
        references: ArrayLike | None = None,
        height: float = 0.0,
        scale: ArrayLike = 1.0,
        bias: ArrayLike = 0.0,
    ) -> None:
        anchors = in_three_dimensions("positions", positions)
        others = anchors if references is None else in_three_dimensions("references", references)
        super().__init__(np.ones(len(anchors)))
        self.lines = Lines.of(shape, anchors, others)
        self.angles = self.lines.shapes == Shape.ray
        self._noise = Noise.of(self._per_sensor("noise", noise) ** 2)
        law = self._per_sensor("scale", scale, True), self._per_sensor("bias", bias, True)
        self._table = np.column_stack([self.lines.shapes, *law, anchors, others])
        self._height = height
        self._map = map_fields(NO_MAP)

    def function(self, states: int, axes: Sequence[int]) -> Geometry:
        table = self._table.copy()
        if len(axes) == 2:
            table[:, [_ANCHOR + 2, _REFERENCE + 2]] -= self._height
        x, y, z = three_axes(axes)
        return Geometry(table, x, y, z, *self._map)

    def single_error(self) -> float:
        """From rounding the coordinates, which turns a bearing most when the target is near.

        A difference has no bound, since the two distances that cancel in it can be of any size.
        """
        anchors = self._table[:, _ANCHOR : _ANCHOR + 3]
        extent = float(np.ptp(anchors, axis=0).max())
        if not extent or (self.lines.shapes == Shape.hyperbola).any():
            return math.inf
        largest = float(np.abs(anchors).max() + abs(self._height))
        metres = 2 * largest * float(np.finfo(np.float32).eps)
        error = max(metres, metres / (_NEAR * extent)) if self.angles.any() else metres
        return error * float(np.abs(self._table[:, _SCALE]).max())

    def with_map(self, departures: RadioMap) -> Self:
        return self._changed(_map=map_fields(departures))


class Geometry(MappedLaw):
    """Ranges, bearings and differences, as kernels see them."""


NO_GEOMETRY = Geometry(np.zeros((0, 9)), 0, 1, -1, *map_fields(NO_MAP))


@inline
def _distance(
    table: Array, s: int, column: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The distance from the place that starts at `column`, and its slopes in x, y and z."""
    dx, dy, dz = x - table[s, column], y - table[s, column + 1], z - table[s, column + 2]
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    inverse = 1.0 / distance if distance > 0.0 else 0.0
    return distance, dx * inverse, dy * inverse, dz * inverse


@inline
def _bearing(table: Array, s: int, x: float, y: float) -> tuple[float, float, float, float]:
    """The angle from the sensor, anticlockwise from +x, and its slopes in x, y and z."""
    dx, dy = x - table[s, _ANCHOR], y - table[s, _ANCHOR + 1]
    squared = dx * dx + dy * dy
    inverse = 1.0 / squared if squared > 0.0 else 0.0
    return arctan2(dy, dx, np.float64), -dy * inverse, dx * inverse, 0.0


@inline
def _expect(
    function: Geometry, s: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """What sensor s reads of a target at (x, y, z), and the slopes of that in x, y and z."""
    table = function.sensors
    if table[s, _SHAPE] == _RAY:
        value, by_x, by_y, by_z = _bearing(table, s, x, y)
    else:
        value, by_x, by_y, by_z = _distance(table, s, _ANCHOR, x, y, z)
    if table[s, _SHAPE] == _HYPERBOLA:
        less = _distance(table, s, _REFERENCE, x, y, z)
        value, by_x, by_y, by_z = value - less[0], by_x - less[1], by_y - less[2], by_z - less[3]
    offset = along_x = along_y = 0.0
    if len(function.maps):
        offset, along_x, along_y = look_up(function, s, x, y)
    scale = table[s, _SCALE]
    reading = scale * value + table[s, _BIAS] + offset
    return reading, scale * by_x + along_x, scale * by_y + along_y, scale * by_z


@implements(evaluate, Geometry)
def _evaluate_geometry(
    function: Geometry, step: int, channels: Indices, points: Array, out: Array
) -> None:
    """As `_expect` with no slopes, in loops that vectorise and in the precision of `points`."""
    table = function.sensors
    real = points.dtype.type
    xs, ys = points[function.x], points[function.y]
    zs = points[max(function.z, 0)]
    has_z = real(function.z >= 0)
    for i in range(len(channels)):
        s = channels[i]
        row = out[i]
        for j in range(len(xs)):
            row[j] = table[s, _BIAS]
        scale = real(table[s, _SCALE])
        if table[s, _SHAPE] == _RAY:
            _add_bearings(table[s, _ANCHOR:], xs, ys, scale, row)
        else:
            _add_distances(table[s, _ANCHOR:], xs, ys, zs, has_z, scale, row)
        if table[s, _SHAPE] == _HYPERBOLA:
            _add_distances(table[s, _REFERENCE:], xs, ys, zs, has_z, -scale, row)
        if len(function.maps):
            for j in range(len(xs)):
                row[j] += look_up(function, s, xs[j], ys[j])[0]


@unrolled
def _add_distances(
    place: Array, xs: Array, ys: Array, zs: Array, has_z: float, scale: float, out: Array
) -> None:
    real = out.dtype.type
    x, y, z = real(place[0]), real(place[1]), real(place[2])
    for j in range(len(xs)):
        dx, dy, dz = xs[j] - x, ys[j] - y, has_z * zs[j] - z
        out[j] += scale * np.sqrt(dx * dx + dy * dy + dz * dz)


@unrolled
def _add_bearings(place: Array, xs: Array, ys: Array, scale: float, out: Array) -> None:
    real = out.dtype.type
    x, y = real(place[0]), real(place[1])
    for j in range(len(xs)):
        out[j] += scale * arctan2(ys[j] - y, xs[j] - x, real)


@implements(differentiate, Geometry)
def _differentiate_geometry(
    function: Geometry,
    step: int,
    channels: Indices,
    point: Array,
    spread: Array,
    value: Array,
    slope: Array,
) -> None:
    """Only the position's columns of `slope` are written; the caller's others are zero."""
    z = point[function.z] if function.z >= 0 else 0.0
    for i in range(len(channels)):
        reading, by_x, by_y, by_z = _expect(
            function, channels[i], point[function.x], point[function.y], z
        )
        value[i] = reading
        slope[i, function.x] = by_x
        slope[i, function.y] = by_y
        if function.z >= 0:
            slope[i, function.z] = by_z
