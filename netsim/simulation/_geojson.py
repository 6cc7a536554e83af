"""Reading a floor plan from GeoJSON (RFC 7946), in degrees or in the metres that many use."""

import json
import math
from collections.abc import Iterator
from typing import Any

from .._core import InputError, Limits, listing, warn
from .._io import InputFile
from ._drawing import MOST_LOSS, Drawing, Kind, Shape, checked, loss_of

_WORDS: dict[Kind, str] = {
    "outline": "outline boundary perimeter footprint building floor level",
    "wall": "wall walls partition",
    "obstacle": "obstacle obstacles shelf shelving rack column pillar furniture",
    "room": "room corridor",
    "door": "door doorway opening",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_KIND_KEYS = ("kind", "type", "role", "class", "category", "layer", "indoor", "name")


def read_geojson(file: InputFile, limits: Limits) -> Drawing:
    """A feature that does not say what it is counts by its shape.

    A line is a wall. A polygon round all the others is the outline, and the others are obstacles.
    """
    try:
        document = json.loads(file.text(limits))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{file}: is not valid JSON ({error}). A plan is GeoJSON, or the .yaml of a ROS map"
        ) from None
    shapes, guessed, unused, levels = list[Shape](), [], [], set()
    for number, (properties, geometry) in enumerate(_features(document, file), 1):
        source = f"{file}, feature {number}"
        kind, loss = _kind(properties, source), _loss(properties, source)
        levels.add(str(properties.get("level", "")))
        parts = [
            p for p in _geometries(geometry, source) if p.geom_type != "Point" or kind == "door"
        ]
        if not parts:
            unused.append(number)
        for part in parts:
            if kind in ("outline", "obstacle", "room"):
                part = _as_polygon(part, kind, source)
            if kind is None and part.geom_type == "Polygon":
                guessed.append(len(shapes))
            usual: Kind = "obstacle" if part.geom_type == "Polygon" else "wall"
            shapes.append(checked(Shape(kind or usual, part, loss, source)))
    if len(levels := levels - {""}) > 1:
        raise InputError(f"{file}: has the levels {listing(sorted(levels))}; a plan is one storey")
    if not shapes:
        raise InputError(f"{file}: holds no polygon or line")
    if unused:
        warn(f"{file}: features with no polygon or line are left out: {listing(unused)}")
    if guessed and all(shape.kind != "outline" for shape in shapes):
        _find_outline(shapes, guessed, file)
    return _with_crs(shapes, document.get("crs"), file)


def _features(document: Any, file: InputFile) -> Iterator[tuple[dict[str, Any], Any]]:
    """Each feature's properties, with lower-case keys and no blanks, and its geometry."""
    if not isinstance(document, dict) or "type" not in document:
        raise InputError(f'{file}: is not GeoJSON, which has a "type" such as "FeatureCollection"')
    features = document.get("features") if document["type"] == "FeatureCollection" else [document]
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise InputError(f'{file}: its "features" must be a list of objects')
    for feature in features:
        given = feature.get("properties")
        pairs = given.items() if isinstance(given, dict) else ()
        properties = {key.strip().lower(): value for key, value in pairs if value not in (None, "")}
        yield properties, feature.get("geometry", feature)


def _geometries(geometry: Any, source: str) -> list[Any]:
    """Its points, lines and polygons, without their heights."""
    import numpy as np
    import shapely

    if geometry is None:
        return []
    try:
        with np.errstate(invalid="ignore"):
            whole = shapely.force_2d(shapely.geometry.shape(geometry))
    except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError) as e:
        raise InputError(f"{source}: its geometry cannot be read: {e}") from None
    if not (np.abs(shapely.get_coordinates(whole)) <= 1e9).all():
        raise InputError(f"{source}: has a coordinate that is not a number of a sensible size")
    return [part for part in shapely.get_parts(shapely.get_parts(whole)) if not part.is_empty]


def _as_polygon(part: Any, kind: str, source: str) -> Any:
    import shapely

    if part.geom_type == "Polygon":
        return part
    if not part.is_closed or len(part.coords) < 4:
        raise InputError(f"{source}: is an open line, but its kind, {kind}, needs a polygon")
    return shapely.Polygon(part.coords)


def _kind(properties: dict[str, Any], source: str) -> Kind | None:
    for key in _KIND_KEYS:
        if (word := str(properties.get(key)).strip().lower()) in _KINDS:
            return _KINDS[word]
    if "kind" in properties:
        raise InputError(
            f"{source}: unknown kind {properties['kind']!r}; choose from {listing(_WORDS)}"
        )
    return None


def _loss(properties: dict[str, Any], source: str) -> float | None:
    key = next((key for key in ("loss", "loss_db", "attenuation") if key in properties), None)
    try:
        if key is None:
            return loss_of(str(properties["material"])) if "material" in properties else None
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    try:
        loss = float(str(properties[key]).lower().removesuffix("db"))
    except ValueError:
        loss = math.nan
    if not 0 <= loss <= MOST_LOSS:
        raise InputError(
            f"{source}: {key} must be from 0 to {MOST_LOSS:g} dB, but is {properties[key]!r}"
        )
    return loss


def _find_outline(shapes: list[Shape], guessed: list[int], file: InputFile) -> None:
    import shapely

    largest = max(guessed, key=lambda i: shapes[i].geometry.area)
    others = [shape.geometry for i, shape in enumerate(shapes) if i != largest]
    shell = shapely.Polygon(shapes[largest].geometry.exterior)
    slack = shell.buffer(math.sqrt(shell.area) / 100)
    if shapely.intersects(slack, shapely.point_on_surface(others)).all():
        shapes[largest] = shapes[largest]._replace(kind="outline")
    else:
        warn(
            f"{file}: no polygon holds all the other shapes, so each is taken for an obstacle. "
            'Give them the property "kind": outline, room or obstacle'
        )


def _with_crs(shapes: list[Shape], member: Any, file: InputFile) -> Drawing:
    """GIS programs still write the `crs` of older GeoJSON, when it is a projected one."""
    if not member:
        return Drawing(shapes)
    import pyproj
    import shapely

    try:
        crs = pyproj.CRS(member["properties"]["name"])
    except (pyproj.exceptions.CRSError, TypeError, KeyError):
        raise InputError(f"{file}: its crs is not known: {member!r}") from None
    if not crs.is_projected:  # often written by default, whatever the numbers are
        return Drawing(shapes)
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    if "Mercator" in method and "Transverse" not in method and "Oblique" not in method:
        # A web map's "metres" are too long by 1 / cos(latitude).
        inverse = pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
        moved = shapely.transform([shape.geometry for shape in shapes], inverse, interleaved=False)
        return Drawing([s._replace(geometry=g) for s, g in zip(shapes, moved, strict=True)], "deg")
    metres = crs.axis_info[0].unit_conversion_factor
    scaled = [
        s._replace(geometry=shapely.transform(s.geometry, lambda xy: xy * metres)) for s in shapes
    ]
    return Drawing(scaled, "m")
