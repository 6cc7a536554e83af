"""The one reader of logs, surveys and sensor lists."""

import os
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from .._core import InputError, Limits, Part, listing, match_names, validated, warn
from .._io import InputFile, numbers
from ._headers import DECIBELS, METRES, SECONDS, understand
from ._layout import Layout, Source, choose, name_of, open_table, readings_layout, roles_in
from ._origin import Origin, south_west_of
from ._times import to_seconds

_MARKER_NUMBERS = (0, 100, 127, 255, 999, -127, -128, -200, -255, -999, -1000, -9999, -np.inf)
_MARKER_WORDS = ("", "none", "null", "nil", "nan", "na", "n/a", "#n/a", "<na>", "-", "--", "?")
_WEAKEST = -160.0
_FARTHEST = 1e9
_TOTALS = r"(?:grand )?totals?:?|sum|summe|average"


LengthUnit = Literal["m", "cm", "mm", "km", "ft", "in", "deg"]


def _split(columns: Any) -> Any:
    return [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns


class LogFormat(Part):
    """What a log cannot say about itself."""

    columns: Annotated[tuple[str, ...], BeforeValidator(_split)] | None = Field(
        default=None,
        min_length=1,
        description="What each column holds: time, date, sensor, beacon, rssi, x, y, z, a sensor's "
        "name, or `-` to skip it. Default: read from the header",
    )
    beacon: str | None = Field(
        default=None, description="The beacon to follow, if the log has several"
    )
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d"] | None = Field(
        default=None, description="Unit of numeric times. Default: from the header or their size"
    )
    day_first: bool | None = Field(default=None, description="Whether 03/04/2024 is in April")
    not_heard: float | None = Field(
        default=None, description="A value that means not heard, besides the usual ones"
    )
    length_unit: LengthUnit | None = Field(
        default=None,
        description="Unit of x, y and z where the file names none. With `deg`, x is the longitude",
    )


def read_sensors(
    source: Source,
    *,
    length_unit: str | None = None,
    origin: Origin | None = None,
    limits: Limits | None = None,
) -> pd.DataFrame:
    """A sensor list, as the columns `sensor x y z`. `z` is NaN if the list has none."""

    def is_header(row: list[str]) -> bool:
        roles = {str(role).removeprefix("sensor ") for role in roles_in(row)}
        return {"x", "y"} <= roles or {"latitude", "longitude"} <= roles

    table = open_table(source, "sensor list", limits, [is_header])
    if table is None:
        raise InputError(f"{name_of(source, 'sensor list')}: needs a header such as sensor,x,y,z")
    layout = Layout(table)
    headings = {i: understand(name) for i, name in enumerate(table.header)}
    choose(layout, headings, "sensor", "sensor", "name", "beacon")
    for axis in (*"xyz", "latitude", "longitude"):
        choose(layout, headings, axis, axis, f"sensor {axis}")
    if "sensor" not in layout and (headings[0].role is not None or not table.header[0]):
        raise InputError(f"{table.source}: no column names the sensors; call it sensor")
    layout.roles.setdefault("sensor", 0)
    (limits or Limits()).check("nodes", len(table.cells), table.source)
    if table.cells.empty:
        raise InputError(f"{table.source}: lists no sensors")
    names = _text(layout["sensor"])
    places, origin = _positions(layout, length_unit, origin)
    faults = {
        "has more cells than the header": table.overlong,
        "the sensor has no name": (names == "").to_numpy(),
        "this sensor is listed twice": names.duplicated().to_numpy(),
        "is a row of totals, not a sensor": names.str.fullmatch(_TOTALS, case=False).to_numpy(bool),
        **{f"{axis} is not a number": np.isnan(values) for axis, values in places.items()},
    }
    for cause, rows in faults.items():
        if rows.any():
            row = int(rows.argmax())
            raise InputError(f"{table.source}, {table.place(row)} ({names.iloc[row]}): {cause}")
    frame = pd.DataFrame({"sensor": names.tolist(), "x": 0.0, "y": 0.0, "z": np.nan} | places)
    frame.attrs = {"origin": origin} if origin else {}
    return frame


def read_log(
    source: Source,
    sensors: Source | Sequence[str] | None = None,
    *,
    limits: Limits | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A log, as the columns `time sensor rssi`, and `x y z` if it has ground truth.

    `source` is a path or a frame, long or wide. Time starts at 0 with the first reading. With
    `sensors`, a sensor list or just the names, each sensor is spelt as it is there. The options
    are `columns`, `beacon`, `time_unit`, `day_first` and `not_heard`, as under `[recording]`.
    What is left out is counted in a warning, and in the frame's `attrs["left_out"]`.
    """
    known, form = None, validated(LogFormat, options)
    if isinstance(sensors, str | os.PathLike | pd.DataFrame | InputFile):
        listed = read_sensors(sensors, length_unit=form.length_unit, limits=limits)
        known, origin = listed["sensor"].tolist(), listed.attrs.get("origin")
        return read_readings(source, "log", known, form, limits, origin, placed=True)
    if sensors is not None:
        known = list(map(str, sensors))
    return read_readings(source, "log", known, form, limits)


def read_readings(
    source: Source,
    what: Literal["log", "survey"],
    known: Sequence[str] | None,
    form: LogFormat,
    limits: Limits | None,
    origin: Origin | None = None,
    placed: bool = False,
) -> pd.DataFrame:
    """A log needs times and a survey needs positions; they are otherwise alike."""
    layout = readings_layout(source, what, known, list(form.columns or ()) or None, limits)
    table = layout.table
    if table.cells.empty:
        raise InputError(f"{table.source}: has a header but no rows")
    (limits or Limits()).check("samples", len(table.cells) * max(len(layout.wide), 1), table.source)
    places, own = _positions(layout, form.length_unit, origin)
    if own and placed and not origin:
        cause = f"{table.source}: its positions are in degrees, but the sensors' are in metres"
        if what == "survey":
            raise InputError(cause)
        warn(f"{cause}, so they are not used")
        places, own = {}, None
    if ("x" in places) != ("y" in places) or (what == "survey" and "x" not in places):
        raise InputError(f"{table.source}: positions need both an x and a y column")
    rows, codes, names, rssi, markers = _stacked(layout)
    sieve = _Sieve(layout, rows)
    sieve.drop(table.overlong[rows], "in rows with more cells than the header")
    sieve.drop(_other_beacons(layout, form.beacon)[rows], "of other beacons")
    found = match_names(names, known) if known is not None else {}
    if known is not None:
        strange = np.array([name not in found for name in names])[codes]
        strangers = [repr(names[code]) for code in np.unique(codes[strange & sieve.kept])]
        sieve.drop(strange, f"from unknown sensors ({listing(strangers)})")
        names = [known[found[name]] if name in found else name for name in names]
    sieve.drop(np.array([not name for name in names])[codes], "with no sensor")
    marked = np.isin(rssi, [*_MARKER_NUMBERS, np.nan if form.not_heard is None else form.not_heard])
    sieve.drop(markers | marked, "marked as not heard")
    sieve.drop(np.isnan(rssi), "with an unreadable rssi")
    sieve.drop((rssi > 0) | (rssi < _WEAKEST), f"impossible (above 0 or below {_WEAKEST:g} dBm)")
    if (floor := _stand_in_for_silence(rssi[sieve.kept])) is not None:
        sieve.drop(rssi == floor, f"of exactly {floor:g} dBm, taken to mean not heard")
    columns = {"sensor": np.array(names, object)[codes], "rssi": rssi}
    columns |= {axis: values[rows] for axis, values in places.items()}
    if what == "survey":
        sieve.drop(
            np.isnan(sum(columns[axis] for axis in "xyz" if axis in columns)), "with no position"
        )
        columns |= {
            "file": np.full(len(rows), table.source, object),
            "line": table.cells.index.to_numpy()[rows],
        }
    elif sieve.kept.any():
        first_sensor = codes if not layout.wide else np.zeros(len(table.cells), int)
        columns = {"time": _seconds(layout, first_sensor, form)[rows]} | columns
        sieve.drop(~np.isfinite(columns["time"]), "with an unreadable time")
    frame = sieve.sifted(columns)
    if what == "log":
        frame = frame.sort_values("time", kind="stable", ignore_index=True)
        frame["time"] = (frame["time"] - frame["time"].iloc[0]).round(9)
    if own:
        frame.attrs["origin"] = own
    return frame


class _Sieve:
    """Keeps count of the readings that are left out, by cause."""

    def __init__(self, layout: Layout, rows: np.ndarray) -> None:
        self._table, self._rows = layout.table, rows
        self.kept = np.ones(len(rows), bool)
        self._counts: dict[str, int] = {}
        self._lines: list[str] = []

    def drop(self, unwanted: np.ndarray, cause: str) -> None:
        if (unwanted := unwanted & self.kept).any():
            self._counts[cause] = count = int(unwanted.sum())
            first = self._table.place(int(self._rows[unwanted.argmax()]))
            self._lines.append(f"{count} {cause}, first at {first}")
            self.kept &= ~unwanted

    def sifted(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        source, causes = self._table.source, "; ".join(self._lines)
        if not self.kept.any():
            raise InputError(f"{source}: no reading is usable: {causes}")
        if causes:
            warn(
                f"{source}: left out {sum(self._counts.values())} of {len(self.kept)} readings: "
                f"{causes}"
            )
        frame = pd.DataFrame({name: values[self.kept] for name, values in columns.items()})
        frame.attrs["left_out"] = self._counts
        return frame


def _text(column: pd.Series) -> pd.Series:
    return column.astype(str).where(column.notna(), "").str.strip()


def _stacked(layout: Layout) -> tuple[np.ndarray, np.ndarray, list[str], np.ndarray, np.ndarray]:
    """Each reading's row and sensor code, the sensors' names, the RSSI, and if it is a word."""
    cells = layout.table.cells
    columns = [cells[i] for i in layout.wide] or [layout["rssi"]]
    rssi = np.column_stack([numbers(column, DECIBELS) for column in columns])
    markers = np.isnan(rssi)
    for column, unread in zip(columns, markers.T, strict=True):
        unread[unread] = _text(column[unread]).str.lower().isin(_MARKER_WORDS).to_numpy()
    rows = np.arange(len(cells)).repeat(len(columns))
    if layout.wide:
        codes, names = np.tile(np.arange(len(columns)), len(cells)), list(layout.wide.values())
    else:
        codes, distinct = pd.factorize(_text(layout["sensor"]))
        names = distinct.tolist()
    return rows, codes, names, rssi.ravel(), markers.ravel()


def _other_beacons(layout: Layout, wanted: str | None) -> np.ndarray:
    source = layout.table.source
    if "beacon" not in layout:
        if wanted is not None:
            raise InputError(f"{source}: beacon is set, but no column names a beacon")
        return np.zeros(len(layout.table.cells), bool)
    column = _text(layout["beacon"])
    names = [name for name in column.unique().tolist() if name]
    chosen = match_names(names, [wanted or names[0]]) if names else {}
    if wanted is not None and not chosen:
        raise InputError(f"{source}: has no beacon {wanted!r}, only {listing(names)}")
    if wanted is None and len(chosen) < len(names):
        raise InputError(
            f"{source}: holds several beacons ({listing(names)}). Choose one with --beacon "
            "(`beacon` in a scenario or in Python)"
        )
    return ~column.isin(list(chosen)).to_numpy() & (wanted is not None)


def _stand_in_for_silence(rssi: np.ndarray) -> float | None:
    """A round value, such as −110, that is frequent although nothing near it ever occurs."""
    values, counts = np.unique(rssi, return_counts=True)
    if len(values) < 3 or values[0] > -100 or values[0] % 5 or values[1] - values[0] < 4:
        return None
    return float(values[0]) if counts[0] >= max(4, len(rssi) / 100, 2 * counts[1]) else None


def _positions(
    layout: Layout, unit: str | None, origin: Origin | None
) -> tuple[dict[str, np.ndarray], Origin | None]:
    """In metres, and the origin from which they were projected if they were in degrees."""
    places = {}
    for axis in (axis for axis in "xyz" if axis in layout):
        factor = METRES.get(layout.units.get(axis, unit if unit in METRES else "m"))
        if factor is None:
            raise InputError(
                f"{layout.table.source}: {axis} is in {layout.units[axis]}, not a length"
            )
        values = numbers(layout[axis], METRES | {"": factor})
        places[axis] = np.where(np.abs(values) <= _FARTHEST, values, np.nan)
    if "latitude" in layout and "longitude" in layout and (origin or "x" not in places):
        latitude, longitude = numbers(layout["latitude"]), numbers(layout["longitude"])
    elif unit == "deg" and "x" in places and "y" in places and "x" not in layout.units:
        latitude, longitude = places["y"], places["x"]
    else:
        return places, None
    latitude[np.abs(latitude) > 90] = np.nan
    origin = origin or south_west_of(latitude, longitude) or Origin(0.0, 0.0)
    x, y = origin.to_metres(latitude, longitude)
    return {"x": x, "y": y} | {axis: places[axis] for axis in places if axis == "z"}, origin


def _seconds(layout: Layout, sensors: np.ndarray, form: LogFormat) -> np.ndarray:
    source = layout.table.source
    if "time" not in layout and "date" not in layout:
        raise InputError(f"{source}: no column holds the time; name the columns with --columns")
    time = layout["time" if "time" in layout else "date"]
    date = layout["date"] if "time" in layout and "date" in layout else None
    unit = form.time_unit or layout.units.get("time")
    try:
        return to_seconds(time, date, sensors, unit if unit in SECONDS else None, form.day_first)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
