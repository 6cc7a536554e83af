"""A floor plan as it is written down: shapes in the file's own unit, not yet checked."""

import re
from typing import Any, Literal, NamedTuple

from .._core import InputError, suggestion

MATERIALS = {"light": 3.4, "heavy": 6.9, "glass": 2.5, "wood": 5.1, "concrete": 14.6}
"""dB a wall at 2.4 GHz. The first two are COST 231's, and the rest 3GPP TR 38.901's."""
MOST_LOSS = 300.0

Kind = Literal["outline", "wall", "obstacle", "room", "door"]


class Shape(NamedTuple):
    kind: Kind
    geometry: Any  # of shapely
    loss: float | None  # None takes the site's default
    source: str  # how a message names it


class Drawing(NamedTuple):
    shapes: list[Shape]
    unit: str | None = None  # if the file says


def loss_of(material: str) -> float:
    """The loss in dB of a material, which may be written as in "Light wall"."""
    name = re.sub(r"[ _-]wall$", "", material.strip().lower())
    if name not in MATERIALS:
        hint = suggestion(name, MATERIALS)
        raise ValueError(f"unknown material {material!r}; {hint} Or give the loss in dB")
    return MATERIALS[name]


def checked(shape: Shape) -> Shape:
    """Refuse a polygon that has no inside, or no clear one."""
    import shapely

    for polygon in shapely.get_parts(shape.geometry):
        if polygon.geom_type != "Polygon":
            continue
        if not polygon.convex_hull.area:
            raise InputError(f"{shape.source}: has no area, as its points lie on one line")
        if not polygon.is_valid:
            reason, _, place = shapely.is_valid_reason(polygon).rstrip("]").partition("[")
            near = ", ".join(f"{float(number):.9g}" for number in place.split()[:2])
            if "intersection" in reason.lower():
                raise InputError(
                    f"{shape.source}: crosses itself at ({near}). "
                    "List its corners in order, once round the edge"
                )
            raise InputError(f"{shape.source}: is no valid polygon: {reason.lower()} at ({near})")
    return shape
