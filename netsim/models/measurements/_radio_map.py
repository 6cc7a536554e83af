"""How each sensor's readings depart from its law, place by place, and looking that up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._numerics import Array, inline


@dataclass(frozen=True, eq=False)
class RadioMap:
    """Each sensor's departure from its law, on a square grid and in the unit of its readings."""

    origin: tuple[float, float]
    cell: float
    values: Array  # (sensors, x nodes, y nodes); beyond the grid, the edge value holds

    def on_grid(self, origin: tuple[float, float], cell: float, shape: tuple[int, ...]) -> Array:
        """The values at the nodes of another grid, by bilinear interpolation."""
        from scipy.ndimage import map_coordinates

        if (origin, cell, shape) == (self.origin, self.cell, self.values.shape[1:]):
            return self.values
        nodes = np.indices(shape) * cell + np.reshape(origin, (2, 1, 1))
        at = (nodes - np.reshape(self.origin, (2, 1, 1))) / self.cell
        return np.array([map_coordinates(own, at, order=1, mode="nearest") for own in self.values])


NO_MAP = RadioMap((0.0, 0.0), 1.0, np.zeros((0, 0, 0)))


def map_fields(radio_map: RadioMap) -> tuple[Array, float, float, float]:
    """A map as the last fields of a compiled function: `maps`, `x0`, `y0`, `cells_per_metre`."""
    x0, y0 = radio_map.origin
    return np.array(radio_map.values, float, order="C"), float(x0), float(y0), 1 / radio_map.cell


class MappedLaw(NamedTuple):
    """A table of sensors and their maps. Kernels choose the law by the subclass.

    With no z in the state, heights count from the target's.
    """

    sensors: Array
    x: int  # the index of each axis in the state; −1 for one that it lacks
    y: int
    z: int
    maps: Array
    x0: float
    y0: float
    cells_per_metre: float

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """One function with the channels of all `parts`."""
        table = np.vstack([part.sensors for part in parts])
        return cls(table, parts[0].x, parts[0].y, parts[0].z, *_stacked_map_fields(parts))


def _stacked_map_fields(functions: Sequence[MappedLaw]) -> tuple[Array, float, float, float]:
    """`map_fields` for the sensors of several functions, on a grid that covers all their maps."""
    maps = [RadioMap((f.x0, f.y0), 1 / f.cells_per_metre, f.maps) for f in functions]
    real = [each for each in maps if each.values.size]
    if not real:
        return map_fields(NO_MAP)
    low = np.min([each.origin for each in real], axis=0)
    ends = [each.origin + each.cell * (np.array(each.values.shape[1:]) - 1) for each in real]
    cell = min(each.cell for each in real)
    origin = float(low[0]), float(low[1])
    shape = tuple(math.ceil(side / cell - 1e-9) + 1 for side in np.max(ends, axis=0) - low)
    values = [
        each.on_grid(origin, cell, shape)
        if each.values.size
        else np.zeros((len(f.sensors), *shape))
        for each, f in zip(maps, functions, strict=True)
    ]
    return map_fields(RadioMap(origin, cell, np.concatenate(values)))


@inline
def look_up(function: Any, sensor: int, x: float, y: float) -> tuple[float, float, float]:
    """A function's map and its slopes in x and y, by bilinear interpolation."""
    maps, scale = function.maps, function.cells_per_metre
    across, up = (x - function.x0) * scale, (y - function.y0) * scale
    # Written so that NaN lands on the grid too.
    u = min(across, maps.shape[1] - 1.0) if across > 0.0 else 0.0
    v = min(up, maps.shape[2] - 1.0) if up > 0.0 else 0.0
    i, j = min(int(u), maps.shape[1] - 2), min(int(v), maps.shape[2] - 2)
    low_rise = maps[sensor, i + 1, j] - maps[sensor, i, j]
    high_rise = maps[sensor, i + 1, j + 1] - maps[sensor, i, j + 1]
    low = maps[sensor, i, j] + (u - i) * low_rise
    high = maps[sensor, i, j + 1] + (u - i) * high_rise
    along_x = (low_rise + (v - j) * (high_rise - low_rise)) * scale if u == across else 0.0
    along_y = (high - low) * scale if v == up else 0.0
    return low + (v - j) * (high - low), along_x, along_y
