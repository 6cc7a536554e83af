"""Positions: which columns hold them, and their values in metres."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._core import InputError, warn
from .._io import numbers
from ._columns import MARKER_WORDS, POINT, Column, as_text
from ._format import option
from ._headers import AXES, METRES, PLACE_WORDS
from ._layout import Layout
from ._origin import Origin, south_west_of

_FARTHEST = 1e9
_EAST = {"lon", "lng", "long", "longitude"}
_ANGLE = re.compile(
    r"([NSEW]?) ?(-?)(\d+(?:[.,]\d+)?) ?[°º]? ?(?:(\d+(?:[.,]\d+)?) ?['′] ?)?"
    r"(?:(\d+(?:[.,]\d+)?) ?(?:[\"″]|'') ?)?([NSEW]?)"
)


@dataclass
class Places:
    """A position for each row, as lengths, as degrees, or both."""

    metres: dict[str, np.ndarray] = field(default_factory=dict)  # x and y, z, or all three
    degrees: dict[str, np.ndarray] = field(default_factory=dict)  # latitude and longitude
    unit: str | None = None  # of the lengths in the file, if it or the user says

    def own_origin(self) -> Origin | None:
        """None if x and y are given, unless they are just what projecting the degrees gives."""
        if not self.degrees:
            return None
        origin = south_west_of(*self.degrees.values())
        if "x" not in self.metres or origin is None:
            return origin
        given = (self.metres["x"], self.metres["y"])
        same = np.allclose(origin.to_metres(*self.degrees.values()), given, 0, 1e-6, equal_nan=True)
        return origin if same else None

    def about(self, origin: Origin | None) -> dict[str, np.ndarray]:
        """x, y and z in metres, and the degrees that x and y come from if there is an origin."""
        if not (origin and self.degrees):
            return self.metres if "x" in self.metres else {}
        x, y = origin.to_metres(*self.degrees.values())
        return {"x": x, "y": y} | self.metres | {"x": x, "y": y} | self.degrees

    @classmethod
    def joined(cls, parts: list["Places"], sizes: list[int], source: str) -> "Places":
        def stacked(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
            axes = [axis for axis in AXES if any(axis in table for table in tables)]
            pairs = list(zip(tables, sizes, strict=True))
            return {
                axis: np.concatenate([own.get(axis, np.full(size, np.nan)) for own, size in pairs])
                for axis in axes
            }

        if len(parts) == 1:
            return parts[0]
        if {(True, False), (False, True)} <= {("x" in p.metres, bool(p.degrees)) for p in parts}:
            raise InputError(f"{source}: some files give positions in degrees and some in metres")
        unit = parts[0].unit if all(part.unit for part in parts) else None
        return cls(stacked([p.metres for p in parts]), stacked([p.degrees for p in parts]), unit)


def find_places(layout: Layout, of_sensors: bool = False) -> None:
    """The tag's position or, in a sensor list, the sensors'."""

    def claims(axis: str) -> list[Column]:
        kinds = [axis, f"sensor {axis}"] if of_sensors else [axis]
        found = layout.claiming(*kinds)
        if axis == "position":
            # `tag_position` reads as the name of a tag, until its values are seen.
            owners = layout.claiming("beacon", "name", *["sensor"] * of_sensors)
            found += [column for column in owners if column.heading.words & PLACE_WORDS]
            return [column for column in found if column.holds_points]
        return [column for column in found if column.heading.exact or column.is_numeric]

    both = [c for c in layout.claiming("latitude") if c.heading.words & _EAST and c.holds_points]
    layout.choose("position", both)
    told = {axis for axis in AXES if axis in layout}
    for pair in (("x", "y"), ("latitude", "longitude")):
        if told - {"z", *pair} and not told & set(pair):
            continue
        found = [claims(axis) for axis in pair]
        sure = any(own and own[0].heading.exact for own in found) and pair == ("x", "y")
        if all(own or axis in told for own, axis in zip(found, pair, strict=True)) or sure:
            for axis, own in zip(pair, found, strict=True):
                layout.choose(axis, own)
    if not any(axis in layout for axis in AXES if axis != "z") and layout.lacks("x"):
        layout.choose("position", claims("position"))
    layout.choose("z", claims("z"))


def set_aside_sensors_places(layout: Layout, is_log: bool) -> None:
    """A position that changes with the sensor, and only with it, is that sensor's."""
    sensor = layout.roles.get("sensor")
    for axes in (("x", "y"), ("latitude", "longitude"), ("position",)):
        columns = [layout.roles[a] for a in axes if a in layout and a not in layout.settled]
        if sensor is None or len(columns) < len(axes) or any(c.is_from_names for c in columns):
            continue
        if any(len(set(column.sample)) > len(sensor.names) for column in columns):
            continue
        codes = sensor.coded[0]
        takes_turns = np.count_nonzero(np.diff(codes)) >= len(sensor.names) > 1
        alone = is_log and len(sensor.names) == 1 and len(codes) > 1 and axes[0] == "latitude"
        if not (alone or (takes_turns and any(len(column.names) > 1 for column in columns))):
            continue
        if not any(column.varies_within(sensor) for column in columns):
            for axis in (*axes, *(["z"] if "z" in layout and "z" not in layout.settled else [])):
                layout.unused[layout.roles.pop(axis)] = "the sensor's own position"


def read_places(layout: Layout, unit: str | None, needed: bool = True) -> Places:
    """`unit` is for lengths whose header names none. A log does not need its positions."""
    cells = {axis: layout.roles[axis].cells for axis in AXES if axis in layout}
    units = {axis: layout.roles[axis].heading.unit for axis in cells}
    if "position" in cells:
        parts = as_text(cells.pop("position")).str.extract(POINT.pattern)
        own = {axis: parts[i] for i, axis in enumerate("xyz") if i < 2 or parts[i].notna().any()}
        header = layout.roles["position"].header.lower()
        in_degrees = bool(layout.roles["position"].heading.words & _EAST) or (
            header.endswith("geometry.coordinates") and not unit
        )
        if re.search("lat.*l(on|ng)", header):
            own["x"], own["y"] = own["y"], own["x"]
        stated = units["position"] or ("deg" if in_degrees else None)
        cells, units = own | cells, dict.fromkeys(own, stated) | units
    if ("x" in cells) != ("y" in cells):
        raise InputError(f"{layout.source}: positions need both an x and a y column")
    if ("latitude" in cells) != ("longitude" in cells):
        raise InputError(f"{layout.source}: positions need both a latitude and a longitude")
    if "x" in cells and (units["x"] or unit) == "deg":
        cells = {"latitude": cells.pop("y"), "longitude": cells.pop("x")} | cells
    places = Places(unit=units.get("x") or units.get("y") or unit)
    if "latitude" in cells:
        latitude, longitude = _angles(cells["latitude"]), _angles(cells["longitude"])
        possible = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        if 2 * possible.sum() >= np.isfinite(latitude + longitude).sum():
            # A receiver with no fix reports 0, 0.
            no_fix = (latitude == 0) & (longitude == 0)
            possible &= ~(no_fix & (np.abs(latitude) + np.abs(longitude) > 1).any())
            both = np.where(possible, [latitude, longitude], np.nan)
            places.degrees = {"latitude": both[0], "longitude": both[1]}
        elif "x" not in cells and unit in METRES:
            cells |= {"x": cells["longitude"], "y": cells["latitude"]}
        elif "x" not in cells:
            cause = (
                f"{layout.source}: a latitude of {np.nanmedian(latitude):g} with a longitude of "
                f"{np.nanmedian(longitude):g} is no place on Earth. If they are lengths, give "
                f"{option('length_unit', 'm')}; if they are swapped, --columns "
                "latitude=HEADER,longitude=HEADER"
            )
            if needed:
                raise InputError(cause)
            warn(f"{cause}. They are not used")
    lengths = {axis: cells[axis] for axis in "xyz" if axis in cells}
    for axis in lengths:
        stated = units.get(axis) or unit or (places.unit if axis != "z" else None)
        factor = METRES.get("m" if stated in (None, "deg") else str(stated))
        if factor is None:
            raise InputError(f"{layout.source}: {axis} is in {stated}, not a length")
        values = numbers(cells[axis], METRES | {"": factor}, beside=lengths.values())
        places.metres[axis] = np.where(np.abs(values) <= _FARTHEST, values, np.nan)
    if "z" in cells and places.unit not in (None, "m", "deg") and not (units["z"] or unit):
        warn(f"{layout.source}: x is in {places.unit}, but z names no unit and is taken as metres")
    if not needed:
        _warn_of_unreadable(layout, cells, places.metres or places.degrees)
    if "x" in cells and not places.unit and "x" in layout and not layout.roles["x"].is_numeric:
        places.unit = "m"  # each cell names its own
    return places


def _warn_of_unreadable(
    layout: Layout, cells: dict[str, pd.Series], values: dict[str, np.ndarray]
) -> None:
    """A blank is a position that was not known, but any other cell was meant to be one."""
    for axis in (axis for axis in values if axis in cells):
        texts = as_text(cells[axis][np.isnan(values[axis])])
        texts = texts[~texts.str.lower().isin(MARKER_WORDS) & np.isnan(numbers(texts))]
        if len(texts):
            first = f"{texts.iloc[0][:30]!r} at {layout.tables[0].row_word} {texts.index[0]}"
            warn(f"{layout.source}: {axis} is unreadable in {len(texts)} rows, first {first}")
            return


def _angles(cells: pd.Series) -> np.ndarray:
    """Decimal degrees, also from 40°46'12" N."""
    values = numbers(cells)
    if (unread := np.isnan(values)).any():
        codes, texts = pd.factorize(as_text(cells[unread]))
        values[unread] = np.array([_angle(text) for text in texts])[codes]
    return values


def _angle(text: str) -> float:
    if not (found := _ANGLE.fullmatch(text)):
        return np.nan
    parts = (float((part or "0").replace(",", ".")) for part in found.groups()[2:5])
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if found[2] or (found[1] or found[6]) in ("S", "W") else size
