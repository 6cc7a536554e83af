"""From the `[site]` table to a floor plan in metres."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError, Limits, remembered
from ..models import Barrier, FloorPlan
from ..recordings import METRES, Origin, south_west_of
from ._drawing import Drawing, Shape, checked, loss_of
from ._geojson import read_geojson
from ._ros_map import read_ros_map
from ._site import Site, Wall

Box = tuple[tuple[float, float], tuple[float, float]]

_WIDEST_IN_DEGREES = 0.2  # 20 km; no floor plan in metres is this small
_THICKEST_WALL = 1.0  # metres; a wall drawn as a thicker polygon is the edge of a room
_DOOR_WIDTH = 0.9  # of a door that is drawn as a point
_DOOR_REACH = 0.3  # how far from its wall a door may be drawn


class Building(NamedTuple):
    plan: FloorPlan
    origin: Origin | None  # where on Earth (0, 0) is, if the plan is in degrees
    unit_is_assumed: bool


def _building(site: Site, box: Box | None, origin: Origin | None, limits: Limits) -> Building:
    """`box` stands in for a missing outline. Degrees are measured from `origin`, if given."""
    import shapely

    drawing = Drawing([])
    if site.file is not None and site.image is not None:
        drawing = read_ros_map(site.file, site.image, limits)
    elif site.file is not None:
        drawing = read_geojson(site.file, limits)
    if site.length_unit and drawing.unit not in (None, site.length_unit):
        raise InputError(f"site.length_unit: does not apply, since {site.file} names its own crs")
    filed = [shape for shape in drawing.shapes if shape.kind != "outline" or not site.outline]
    shapes = [*filed, *map(checked, _inline(site))]
    points = shapely.get_coordinates([shape.geometry for shape in shapes])
    stated = site.length_unit or drawing.unit
    unit = stated or ("deg" if _look_like_degrees(points) else "m")
    shapes, origin = _in_metres(shapes, points, unit, origin)
    plan = _assembled(site, shapes, None if site.file else box)
    return Building(plan, origin, stated is None and unit == "m")


building = remembered(_building)


def _inline(site: Site) -> Iterator[Shape]:
    import shapely

    def loss(wall: Wall) -> float | None:
        return wall.loss if wall.material is None else loss_of(wall.material)

    if site.outline:
        yield Shape("outline", shapely.Polygon(site.outline), None, "site.outline")
    for i, wall in enumerate(site.walls):
        yield Shape("wall", shapely.LineString(wall.points), loss(wall), f"site.walls[{i}]")
    for i, each in enumerate(site.obstacles):
        yield Shape("obstacle", shapely.Polygon(each.points), loss(each), f"site.obstacles[{i}]")


def _look_like_degrees(points: np.ndarray) -> bool:
    eastward = (points[:, 0] - points[0, 0] + 180) % 360  # a site may lie across the date line
    extent = max(np.ptp(eastward), np.ptp(points[:, 1]))
    return bool(extent < _WIDEST_IN_DEGREES and (np.abs(points) <= 360).all())


def _in_metres(
    shapes: list[Shape], points: np.ndarray, unit: str, origin: Origin | None
) -> tuple[list[Shape], Origin | None]:
    import shapely

    geometries = [shape.geometry for shape in shapes]
    if unit != "deg":
        origin, moved = None, shapely.transform(geometries, lambda xy: xy * METRES[unit])
    elif (np.abs(points) > (360, 90)).any():
        raise InputError(
            "site: the plan is taken to be in degrees, but a latitude is over 90. Write longitude "
            "first, as GeoJSON does, or set site.length_unit"
        )
    else:
        corner = origin = origin or south_west_of(points[:, 1], points[:, 0])
        assert corner is not None
        moved = shapely.transform(geometries, lambda xy: np.c_[corner.to_metres(*xy.T[::-1])])
    return [s._replace(geometry=g) for s, g in zip(shapes, moved, strict=True)], origin


def _assembled(site: Site, shapes: list[Shape], box: Box | None) -> FloorPlan:
    import shapely

    doors = shapely.union_all([_doorway(s.geometry) for s in shapes if s.kind == "door"])
    walls: list[Barrier] = []
    obstacles: list[Barrier] = []
    for kind, geometry, own, _ in (s for s in shapes if s.kind not in ("outline", "door")):
        usual = site.obstacle_loss if kind == "obstacle" else site.wall_loss
        solid = kind == "obstacle" or (kind == "wall" and _is_solid(geometry, site))
        if geometry.area and not solid:
            geometry = geometry.boundary
        if kind != "obstacle" and doors.intersects(geometry):
            geometry = geometry.difference(doors)
        parts = [part for part in shapely.get_parts(geometry) if not part.is_empty]
        barriers = [Barrier(part, usual if own is None else own) for part in parts]
        (obstacles if solid else walls).extend(barriers)
    drawn = [shape for shape in shapes if shape.kind == "outline"]
    if drawn:
        outline = shapely.union_all([shape.geometry for shape in drawn])
    elif box is not None:
        outline = shapely.box(*box[0], *box[1])
    else:
        outline = shapely.GeometryCollection([shape.geometry for shape in shapes]).envelope
    if not outline.area:
        raise InputError("site: the plan has no area; give it an outline")
    losses = [shape.loss for shape in drawn if shape.loss is not None]
    plan = FloorPlan(
        outline, walls, obstacles, max(losses, default=site.outline_loss), site.clearance
    )
    if plan.free.area < 1e-3 * outline.area:
        raise InputError("site: obstacles cover the whole floor. A room is not an obstacle")
    return plan


def _is_solid(wall: Any, site: Site) -> bool:
    """Whether a wall is drawn with its thickness."""
    return bool(wall.area) and (site.image is not None or wall.buffer(-_THICKEST_WALL / 2).is_empty)


def _doorway(door: Any) -> Any:
    if door.geom_type == "Point":
        return door.buffer(_DOOR_WIDTH / 2)
    return door if door.area else door.buffer(_DOOR_REACH, cap_style="flat")
