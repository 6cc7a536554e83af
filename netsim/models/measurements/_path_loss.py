"""The log-distance law of received signal strength (RSSI), compiled."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics import Array, Indices, differentiate, evaluate, implements, log, take_logs
from ._fixes import Lines, Shape
from ._radio_map import NO_MAP, MappedLaw, RadioMap, look_up, map_fields
from ._sensing import Noise, Sensing, in_three_dimensions, three_axes

NEAREST = 0.1
"""Distances are floored here, in metres, since the log-distance law diverges at zero."""
_NEAREST_SHARE = 0.02  # of the sensors' extent: the floor in a layout too small for `NEAREST`

# The columns of `PathLoss.sensors`. SLOPE is the dB lost for each unit of ln(distance²).
_X, _Y, _Z, _POWER, _SLOPE, _NEAREST = range(6)


class RssiSensing(Sensing):
    """RSSI = power − 10 · exponent · log₁₀(distance) + map + N(0, noise²).

    Sensor s gives channel s, in dBm.

    Args:
        positions: (x, y) or (x, y, z) of each sensor in metres; shape (sensors, 2 or 3).
        power: The RSSI at 1 m, in dBm. This and the next two are numbers, or one per sensor.
        exponent: The path-loss exponent; 2 in free space.
        noise: The standard deviation of a reading, in dB.
        height: The target's z in metres, unless z is one of its states.
        sensitivity: In dBm. With it, a reading of −inf means "too weak to be heard".
        radio_map: Each sensor's departure from the law, such as a calibration finds.
    """

    def __init__(
        self,
        positions: ArrayLike,
        power: ArrayLike,
        exponent: ArrayLike,
        noise: ArrayLike,
        *,
        height: float = 0.0,
        sensitivity: float | None = None,
        radio_map: RadioMap | None = None,
    ) -> None:
        anchors = in_three_dimensions("positions", positions)
        super().__init__(np.ones(len(anchors)))
        self.positions = np.array(positions, float)
        self.lines = Lines.of(Shape.circle, anchors)
        self.sensitivity = -math.inf if sensitivity is None else float(sensitivity)
        self._noise = Noise.of(self._per_sensor("noise", noise) ** 2)
        slope = 5 * self._per_sensor("exponent", exponent) / math.log(10)
        power = self._per_sensor("power", power, signed=True)
        span = float(np.ptp(anchors, axis=0).max()) if len(anchors) else 0.0
        self._nearest = min(NEAREST, _NEAREST_SHARE * span) or NEAREST
        self._table = np.column_stack([anchors, power, slope, np.full(len(slope), self._nearest)])
        self._height = height
        self._map = map_fields(radio_map or NO_MAP)

    def function(self, states: int, axes: Sequence[int]) -> PathLoss:
        table = self._table.copy()
        if len(axes) == 2:
            table[:, _Z] -= self._height
        x, y, z = three_axes(axes)
        return PathLoss(table, x, y, z, *self._map)

    def single_error(self) -> float:
        """Rounding a coordinate changes RSSI most at the nearest distance."""
        extent = float(np.abs(self._table[:, : self.space.dimensions]).max(initial=1.0))
        steepest = 2 * float(self._table[:, _SLOPE].max(initial=0.0)) / self._nearest
        return 1e-4 + steepest * extent * float(np.finfo(np.float32).eps)


class PathLoss(MappedLaw):
    """The law of path loss, as kernels see it."""


NO_PATH_LOSS = PathLoss(np.zeros((0, 6)), 0, 1, -1, *map_fields(NO_MAP))


@implements(evaluate, PathLoss)
def _evaluate_path_loss(
    function: PathLoss, step: int, channels: Indices, points: Array, out: Array
) -> None:
    table, real = function.sensors, points.dtype.type
    xs, ys = points[function.x], points[function.y]
    for i in range(len(channels)):
        s = channels[i]
        x, y, z = real(table[s, _X]), real(table[s, _Y]), real(table[s, _Z])
        nearest = real(table[s, _NEAREST] ** 2)
        if function.z < 0:
            rise = real(table[s, _Z] ** 2)
            for j in range(points.shape[1]):
                dx, dy = xs[j] - x, ys[j] - y
                squared = dx * dx + dy * dy + rise
                out[i, j] = nearest if squared < nearest else squared
        else:
            for j in range(points.shape[1]):
                dx, dy, dz = xs[j] - x, ys[j] - y, points[function.z, j] - z
                squared = dx * dx + dy * dy + dz * dz
                out[i, j] = nearest if squared < nearest else squared
    take_logs(out[: len(channels)])
    for i in range(len(channels)):
        s = channels[i]
        power, slope = real(table[s, _POWER]), real(table[s, _SLOPE])
        for j in range(points.shape[1]):
            out[i, j] = power - slope * out[i, j]
        if len(function.maps):
            for j in range(points.shape[1]):
                out[i, j] += look_up(function, s, xs[j], ys[j])[0]


@implements(differentiate, PathLoss)
def _differentiate_path_loss(
    function: PathLoss,
    step: int,
    channels: Indices,
    point: Array,
    spread: Array,
    value: Array,
    slope: Array,
) -> None:
    """Only the position's columns of `slope` are written; the caller's others are zero."""
    table = function.sensors
    x, y = point[function.x], point[function.y]
    z = point[function.z] if function.z >= 0 else 0.0
    for i in range(len(channels)):
        s = channels[i]
        dx, dy, dz = x - table[s, _X], y - table[s, _Y], z - table[s, _Z]
        squared = dx * dx + dy * dy + dz * dz
        nearest = table[s, _NEAREST] ** 2
        floored = nearest if squared < nearest else squared
        value[i] = table[s, _POWER] - table[s, _SLOPE] * log(floored)
        factor = -2.0 * table[s, _SLOPE] / squared if squared > nearest else 0.0
        slope[i, function.x] = factor * dx
        slope[i, function.y] = factor * dy
        if function.z >= 0:
            slope[i, function.z] = factor * dz
        if len(function.maps):
            offset, along_x, along_y = look_up(function, s, x, y)
            value[i] += offset
            slope[i, function.x] += along_x
            slope[i, function.y] += along_y
