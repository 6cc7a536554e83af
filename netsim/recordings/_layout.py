"""Finding which column of a file or a frame holds what."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import pandas as pd

from .._core import InputError, Limits, listing, match_names, suggestion
from .._io import InputFile, Table, table_from_frame, table_from_text
from ._headers import ROLES, Heading, sensor_in, understand, unit_in

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | InputFile
_COLUMNS_HINT = "name them in order with --columns (`columns` in a scenario or in Python)"


@dataclass
class Layout:
    """Where each role is. A wide table has a column per sensor instead of `sensor` and `rssi`."""

    table: Table
    roles: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    wide: dict[int, str] = field(default_factory=dict)

    def __getitem__(self, role: str) -> pd.Series:
        return self.table.cells[self.roles[role]]

    def __contains__(self, role: str) -> bool:
        return role in self.roles


def open_table(
    source: Source,
    what: str,
    limits: Limits | None,
    tests: Sequence[Callable[[list[str]], bool]],
    columns: list[str] | None = None,
) -> Table | None:
    """The table whose header passes the first of `tests` that any row passes."""
    if isinstance(source, pd.DataFrame):
        table = table_from_frame(source, what)
        if columns and len(columns) > source.shape[1]:
            raise InputError(f"columns: names {len(columns)}, but {table.source} has fewer")
        if columns:
            return replace(table_from_frame(source.reset_index(drop=True), what), header=columns)
        return table if any(test(table.header) for test in tests) else None
    file = source if isinstance(source, InputFile) else InputFile(source)
    text = file.text(limits)
    found = (table_from_text(text, str(file), test, columns) for test in tests)
    return next((_with_units(table) for table in found if table is not None), None)


def name_of(source: Source, what: str) -> str:
    return f"the {what}" if isinstance(source, pd.DataFrame) else str(source)


def _with_units(table: Table) -> Table:
    """Move a row of units under the header into it."""
    first = table.cells.iloc[0].tolist() if len(table.cells) else []
    units = [unit_in(cell) for cell in first]
    if not any(units) or any(char.isdigit() for cell in first for char in cell):
        return table
    header = [
        f"{name} ({unit})" if unit else name for name, unit in zip(table.header, units, strict=True)
    ]
    return Table(table.source, header, table.cells.iloc[1:], table.overlong[1:])


def roles_in(row: list[str]) -> set[str | None]:
    return {understand(cell).role for cell in row if len(cell) < 100}


def choose(layout: Layout, headings: dict[int, Heading], role: str, *kinds: str) -> None:
    """Give `role` to the column with the best claim, among the first of `kinds` that any has."""
    for kind in kinds or (role,):
        claims = sorted((h.rank, i) for i, h in headings.items() if h.role == kind)
        if len(claims) > 1 and claims[0][0] == claims[1][0]:
            names = (layout.table.header[i] for rank, i in claims if rank == claims[0][0])
            raise InputError(
                f"{layout.table.source}: the columns {listing(names)} could each be {role}; "
                f"rename one or, for a log, {_COLUMNS_HINT}"
            )
        if claims:
            layout.roles[role] = column = claims[0][1]
            if unit := headings[column].unit:
                layout.units[role] = unit
            return


def readings_layout(
    source: Source,
    what: str,
    known: Sequence[str] | None,
    columns: list[str] | None,
    limits: Limits | None,
) -> Layout:
    def is_long(row: list[str]) -> bool:
        roles = roles_in(row)
        return "rssi" in roles and bool(roles & {"sensor", "name", "beacon"})

    def is_wide(row: list[str]) -> bool:
        if not roles_in(row) & {"time", "date", "x"}:
            return False
        others = [cell for cell in row if cell and understand(cell).role is None]
        return bool(_sensor_columns(row, known)) if known is not None else len(others) > 1

    table = open_table(source, what, limits, (is_long, is_wide), columns)
    if table is None:
        if columns:
            raise InputError(f"{source}: no row has the {len(columns)} columns {listing(columns)}")
        raise InputError(
            f"{name_of(source, what)}: found no header that names a sensor and an rssi column, "
            f"or a column for each sensor. If the columns have no names or unusual ones, "
            f"{_COLUMNS_HINT}, as in time,sensor,-,rssi"
        )
    if columns:
        return _as_told(table, columns, known)
    layout = Layout(table)
    headings = {i: understand(name) for i, name in enumerate(table.header)}
    if is_long(table.header):
        choose(layout, headings, "rssi")
        _choose_names(layout, headings, known)
    else:
        sensors = _sensor_columns(table.header, known or ())
        headings = {i: heading for i, heading in headings.items() if i not in sensors}
        for i, name in enumerate(table.header):
            is_index = name.lower() in ("", "index", "#") or name.startswith("Unnamed: ")
            if i in sensors or (headings[i].role is None and not is_index):
                layout.wide[i] = sensors.get(i) or sensor_in(name)
        choose(layout, headings, "beacon")
    for role in ("time", "date", "x", "y", "z", "latitude", "longitude"):
        choose(layout, headings, role)
    return layout


def _sensor_columns(header: list[str], known: Sequence[str]) -> dict[int, str]:
    exact = set(known)
    names = {i: cell if cell in exact else sensor_in(cell) for i, cell in enumerate(header)}
    found = match_names(names.values(), known)
    return {i: name for i, name in names.items() if name in found}


def _choose_names(
    layout: Layout, headings: dict[int, Heading], known: Sequence[str] | None
) -> None:
    """The sensor's column is the one that holds known sensors. Another may name the beacon."""
    cells, kinds = layout.table.cells, ("sensor", "name", "beacon")
    named = [i for i, heading in headings.items() if heading.role in kinds]
    named.sort(key=lambda i: (kinds.index(str(headings[i].role)), headings[i].rank))
    if known is not None and len(named) > 1:
        named.sort(key=lambda i: not match_names(map(str, cells[i].head(5000).unique()), known))
    layout.roles["sensor"] = sensor = named[0]
    for i in named[1:]:
        # A column of row numbers, or a second name for the sensor, is no beacon.
        values = cells[i].nunique()
        varies = (
            values < len(cells) / 2
            and len(cells[[sensor, i]].drop_duplicates()) > cells[sensor].nunique()
        )
        if headings[i].role == "beacon" or values == 1 or varies:
            layout.roles["beacon"] = i
            if headings[i].role == "beacon":
                return


def _as_told(table: Table, columns: list[str], known: Sequence[str] | None) -> Layout:
    layout, sensors = Layout(table), match_names(columns, known or ())
    for i, name in enumerate(columns):
        if name in layout.roles or name in layout.wide.values():
            raise InputError(f"columns: {name} appears twice")
        if name in ROLES:
            layout.roles[name] = i
        elif name in sensors:
            layout.wide[i] = name
        elif name != "-":
            raise InputError(f"columns: unknown name {name!r}; {suggestion(name, [*ROLES, '-'])}")
    if [role in layout for role in ("sensor", "rssi")] != [not layout.wide] * 2:
        raise InputError("columns: must name either sensor and rssi, or a column for each sensor")
    return layout
