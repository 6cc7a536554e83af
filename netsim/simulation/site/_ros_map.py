"""Reading a floor plan from a ROS map: a YAML file, and the image that it names."""

from pathlib import Path, PureWindowsPath
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, field_validator

from ..._core import InputError, Limits, Number, Positive, Probability, validated, warn
from ..._io import InputFile
from ._drawing import THICKEST_WALL, Drawing, Shape
from ._images import TRANSPARENT, pixels_of, polygons_of

_UNKNOWN = 205  # the grey that map savers write; ROS 2's own free_thresh would read it as free


class _Description(BaseModel):
    """The keys of the YAML file, as nav2's map server defines them."""

    image: str
    resolution: Positive  # metres a pixel
    origin: tuple[Number, ...] = Field(min_length=2, max_length=3)  # x, y and yaw in radians
    yaw_was_nan: bool = False
    negate: bool = False
    occupied_thresh: Probability = Field(default=0.65)
    free_thresh: Probability = Field(default=0.196)
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    @field_validator("mode", mode="before")
    @classmethod
    def _in_any_case(cls, mode: Any) -> Any:
        return mode.lower() if isinstance(mode, str) else mode


def image_of(file: InputFile) -> InputFile:
    """The image that a ROS map names.

    A map that came from a robot may name a path there, so look beside the YAML file too.
    """
    named = _description(file).image
    paths = [file.path.parent / Path(named), file.path.parent / PureWindowsPath(named).name]
    for path in paths:
        if path.is_file():
            return InputFile(path.resolve())
    raise InputError(f"{file}: its image is missing: no such file: {paths[0]}")


def read_ros_map(file: InputFile, image: InputFile, limits: Limits) -> Drawing:
    """Occupied cells are solid walls. The outline goes round all that is known."""
    import shapely

    description = _description(file)
    if description.yaw_was_nan:
        warn(f"{file}: the yaw of its origin is not a number, so it is taken to be 0")
    free, occupied = _cells(pixels_of(image, limits), description)
    occupied = _with_cores(occupied, free, round(THICKEST_WALL / description.resolution))
    if not free.any():
        raise InputError(f"{file}: no cell of {image} is free; check negate and free_thresh")
    placing = description.resolution, description.origin
    known = polygons_of(free | occupied, *placing)
    # A patch of known cells with no free cell in it is a stray echo, and no part of the outline.
    floors = shapely.STRtree(shapely.point_on_surface(polygons_of(free, *placing)))
    shells = shapely.polygons(shapely.get_exterior_ring(known))
    outline = shapely.union_all(shells[np.unique(floors.query(shells, predicate="contains")[0])])
    unknown = shapely.get_parts(outline.difference(shapely.MultiPolygon(known)))
    walls = polygons_of(occupied, *placing)
    source = str(file)
    shapes = [Shape("outline", outline, None, source)]
    shapes += [Shape("obstacle", each, 0.0, source) for each in unknown if not each.is_empty]
    shapes += [Shape("solid wall", each, None, source) for each in walls]
    return Drawing(shapes, "m")


def _description(file: InputFile) -> _Description:
    import yaml

    try:
        # Every value is read as text, so that 5e-2 is a number and an image may be called 01.
        document = yaml.load(file.text(), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{file}: is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(document, dict):
        raise InputError(f"{file}: is not a ROS map, which has image, resolution and origin")
    # A map saver writes "nan" or "-nan" when the map's orientation was never set.
    origin = document.get("origin")
    yaws = origin[2:] if isinstance(origin, list) else []
    document["yaw_was_nan"] = [str(yaw).lower().lstrip("+-.") for yaw in yaws] == ["nan"]
    if document["yaw_was_nan"]:
        del document["origin"][2]
    description = validated(_Description, document, file)
    if description.free_thresh > description.occupied_thresh:
        raise InputError(f"{file}: free_thresh is above occupied_thresh")
    return description


def _cells(greys: np.ndarray, description: _Description) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are free, and which occupied. As in nav2, a threshold includes its own value."""
    levels = np.arange(257.0)  # a table by grey; `TRANSPARENT` indexes its last entry
    if description.mode == "raw":
        occupancy = np.where(levels <= 100, levels / 100, np.nan)
    elif description.negate:
        occupancy = levels / 255
    else:
        occupancy = (255 - levels) / 255
        if description.mode == "trinary":
            occupancy[_UNKNOWN] = np.nan
    occupancy[TRANSPARENT] = np.nan
    is_free = occupancy <= description.free_thresh
    is_occupied = (occupancy >= description.occupied_thresh) & ~is_free
    return is_free[greys], is_occupied[greys]


def _with_cores(occupied: np.ndarray, free: np.ndarray, thickest: int) -> np.ndarray:
    """Add the insides of walls, of up to `thickest` cells, to the occupied cells.

    A scanner sees the two faces of a wall but not between them, and they must count as one wall.
    """
    # The second pass along the rows closes slits that holes in the faces left in the first.
    occupied = _filled_along_rows(occupied, free, thickest)
    occupied = _filled_along_rows(occupied.T, free.T, thickest).T
    return _filled_along_rows(occupied, free, thickest)


def _filled_along_rows(occupied: np.ndarray, free: np.ndarray, longest: int) -> np.ndarray:
    """Fill each run of up to `longest` unknown cells that has an occupied cell at both ends."""
    unknown = ~(occupied | free)
    # With a known cell added at each end of a row, every run starts and stops within its row.
    changes = np.diff(np.pad(unknown, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    rows, starts = np.nonzero(changes == 1)
    stops = np.nonzero(changes == -1)[1]
    faces = np.pad(occupied, ((0, 0), (1, 1)))
    is_core = faces[rows, starts] & faces[rows, stops + 1] & (stops - starts <= longest)
    changes[rows[~is_core], starts[~is_core]] = 0
    changes[rows[~is_core], stops[~is_core]] = 0
    return occupied | (changes.cumsum(axis=1, dtype=np.int8)[:, :-1] > 0)
