"""Reading a floor plan from a ROS map: a YAML file, and the image that it names."""

import io
import warnings
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from .._core import InputError, Limits, Number, Positive, Probability, validated
from .._io import InputFile
from ._drawing import Drawing, Shape

_UNKNOWN = 205  # the grey that map savers write; ROS 2's own free_thresh would read it as free
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")


class _Description(BaseModel):
    image: str
    resolution: Positive
    origin: tuple[Number, ...] = Field(min_length=2, max_length=3)
    negate: bool = False
    occupied_thresh: Probability = 0.65
    free_thresh: Probability = 0.196
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def is_ros_map(file: InputFile) -> bool:
    return file.path.name.lower().removesuffix(".gz").endswith((".yaml", ".yml"))


def image_of(file: InputFile) -> InputFile:
    """A map that came from a robot may name a path there, so look beside the YAML file too."""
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
    free, occupied = _cells(_pixels(image, limits), description)
    if not free.any():
        raise InputError(f"{file}: no cell of {image} is free; check negate and free_thresh")
    known = _polygons(free | occupied, description)
    floors = shapely.STRtree(shapely.point_on_surface(_polygons(free, description)))
    shells = shapely.polygons(shapely.get_exterior_ring(known))
    outline = shapely.union_all(shells[np.unique(floors.query(shells, predicate="contains")[0])])
    unknown = shapely.get_parts(outline.difference(shapely.MultiPolygon(known)))
    source = str(file)
    shapes = [Shape("outline", outline, None, source)]
    shapes += [Shape("obstacle", each, 0.0, source) for each in unknown if not each.is_empty]
    shapes += [Shape("wall", each, None, source) for each in _polygons(occupied, description)]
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
    description = validated(_Description, document, file)
    if description.free_thresh > description.occupied_thresh:
        raise InputError(f"{file}: free_thresh is above occupied_thresh")
    return description


def _pixels(image: InputFile, limits: Limits) -> np.ndarray:
    """Greys from 0 to 255, and −1 where it is transparent. The first row is the lowest."""
    from PIL import Image

    content = io.BytesIO(image.content(limits))
    advice = "Crop it, or save it at a coarser resolution"
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            picture = Image.open(content, formats=_FORMATS)
    except Image.DecompressionBombError as error:
        raise InputError(f"{image}: the image is too large ({error}) {advice}") from None
    except (OSError, ValueError):
        raise InputError(f"{image}: is not an image, such as a PGM or a PNG") from None
    size = f"{image}: the image is too large, at {picture.width} × {picture.height}"
    limits.check("pixels", picture.width * picture.height, size)
    try:
        if picture.mode.startswith("I"):
            return (np.asarray(picture) >> 8).astype(np.int16)[::-1]
        if picture.mode == "L":
            return np.asarray(picture, np.int16)[::-1]
        colours = np.asarray(picture.convert("RGBA"))[::-1]
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"{image}: the image is damaged: {error}") from None
    return np.where(colours[..., 3] < 128, -1, colours[..., :3].sum(axis=2, dtype=np.int16) // 3)


def _cells(greys: np.ndarray, description: _Description) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are free, and which occupied."""
    levels = np.arange(257.0)  # the last stands for −1
    if description.mode == "raw":
        occupancy = np.where(levels <= 100, levels / 100, np.nan)
    else:
        occupancy = levels / 255 if description.negate else 1 - levels / 255
        if description.mode == "trinary":
            occupancy[_UNKNOWN] = np.nan if not description.negate else occupancy[_UNKNOWN]
    occupancy[-1] = np.nan
    return (
        (occupancy < description.free_thresh)[greys],
        (occupancy > description.occupied_thresh)[greys],
    )


def _polygons(cells: np.ndarray, description: _Description) -> list[Any]:
    """The marked cells as polygons in metres. The origin is the image's lower-left corner."""
    import contourpy
    import shapely

    if not cells.any():
        return []
    rows, columns = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
    cropped = np.pad(cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], 1)
    contours = contourpy.contour_generator(z=cropped, fill_type="OuterOffset").filled(0.5, 2.0)
    x, y, yaw = (*description.origin, 0.0)[:3]
    turn = description.resolution * np.array(
        [[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]]
    )
    corner = np.array([columns[0], rows[0]]) - 0.5
    rings = (np.split(points, starts[1:-1]) for points, starts in zip(*contours, strict=True))
    polygons = shapely.simplify([shapely.Polygon(shell, holes) for shell, *holes in rings], 0.0)
    return list(shapely.transform(polygons, lambda xy: (xy + corner) @ turn + (x, y)))
