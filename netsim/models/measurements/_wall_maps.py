"""What a filter knows of a floor plan's walls: a raster of their loss, for each sensor."""

import math
from functools import lru_cache

import numpy as np

from ..floors import FloorPlan, Grid, grid_over
from ._radio_map import RadioMap

_MAP_POINTS = 10_000  # for each sensor; about 100 a side, which is finer than the blur
_MOST_MAP_VALUES = 20_000_000  # for all sensors together, which is 160 MB
# The blur is the sensors' spacing over this. With less than a quarter of that spacing, an EKF often
# loses its track at a door; particles can follow a sharper edge.
_BLURS_PER_SPACING = 4
_SHARP_BLURS_PER_SPACING = 10

_Places = tuple[tuple[float, float], ...]


def wall_map(
    plan: FloorPlan,
    sensors: np.ndarray,
    sharp: bool,
    other: RadioMap | None = None,
    references: np.ndarray | None = None,
) -> tuple[RadioMap, np.ndarray]:
    """The walls as a radio map, added to any `other`, and the variance that it leaves out.

    A wall's shadow has an edge, at which a filter that linearises goes astray. So the map is
    blurred by about a position's error. The difference from the exact loss counts as noise, twice
    over as it lasts for several readings.

    Args:
        sensors: Rows that begin with (x, y), in metres.
        sharp: Blur less, for a filter that does not linearise.
        references: For each sensor, another place whose loss is taken off its own.

    Returns:
        The map, in dB above each sensor's law, and that noise in dB², one for each sensor.
    """
    others = None if references is None else _as_key(references)
    grid, losses, variances = _blurred_losses(plan, _as_key(sensors), others, sharp)
    if other is not None:
        losses = losses - other.on_grid(*grid)
    return RadioMap(grid.origin, grid.cell, -losses), 2 * variances


def _as_key(places: np.ndarray) -> _Places:
    return tuple((x, y) for x, y in places[:, :2].tolist())


@lru_cache(maxsize=2)  # a sharp map and a blurred one, which a study's runs share
def _blurred_losses(
    plan: FloorPlan, sensors: _Places, references: _Places | None, sharp: bool
) -> tuple[Grid, np.ndarray, np.ndarray]:
    """A grid, each sensor's blurred loss on it, and the mean square of what the blur changed."""
    from scipy.ndimage import gaussian_filter

    others = None if references is None else np.array(references)
    grid, free, exact = _exact_losses(plan, np.array(sensors), others)
    spacing = math.sqrt(plan.free.area / len(sensors))
    blur = spacing / (_SHARP_BLURS_PER_SPACING if sharp else _BLURS_PER_SPACING)
    losses = gaussian_filter(exact, blur / grid.cell, mode="nearest", axes=(1, 2))
    return grid, losses, np.mean((exact - losses)[:, free] ** 2, axis=1)


def floor_losses(
    plan: FloorPlan, sensors: np.ndarray, references: np.ndarray | None = None
) -> np.ndarray:
    """The loss between each sensor and points all over the free floor: (sensors, points)."""
    _, free, exact = _exact_losses(plan, sensors, references)
    return exact[:, free]


def _exact_losses(
    plan: FloorPlan, sensors: np.ndarray, references: np.ndarray | None
) -> tuple[Grid, np.ndarray, np.ndarray]:
    """A grid, which of its points are free, and each sensor's loss at every point."""
    count = min(_MAP_POINTS, _MOST_MAP_VALUES // len(sensors))
    grid, free, _ = _raster(plan, count)

    def losses_from(places: np.ndarray) -> np.ndarray:
        return np.array([_losses(plan, count, x, y) for x, y in places[:, :2].tolist()], float)

    return (
        grid,
        free,
        losses_from(sensors) - (0.0 if references is None else losses_from(references)),
    )


@lru_cache(maxsize=4)
def _raster(plan: FloorPlan, count: int) -> tuple[Grid, np.ndarray, np.ndarray]:
    """The grid, which of its points are free, and the point whose loss stands for each."""
    import shapely
    from scipy.ndimage import distance_transform_edt

    grid = grid_over(plan.box, count)
    points = grid.points
    outside = ~shapely.contains_xy(plan.outline, *points.T).reshape(grid.shape)
    # A point outside takes the loss of the nearest one inside. Otherwise interpolation would
    # spread the outer wall's loss indoors.
    nearest = distance_transform_edt(outside, return_distances=False, return_indices=True)
    stand_ins = points[np.ravel_multi_index(nearest, grid.shape).ravel()]
    return grid, plan.is_free(points).reshape(grid.shape), stand_ins


@lru_cache(maxsize=512)
def _losses(plan: FloorPlan, count: int, x: float, y: float) -> np.ndarray:
    """The dB lost between a sensor at (x, y) and each point of a grid of about `count` points."""
    grid, _, points = _raster(plan, count)
    return plan.wall_loss(np.array([x, y]), points).reshape(grid.shape).astype(np.float32)
