"""Which columns hold RSSI, and which name the sensor and the tag.

A header makes a claim, and the values must bear it out.
"""

import re
from collections import Counter
from collections.abc import Sequence

from .._core import InputError, listing, match_names, warn
from ._columns import Column
from ._format import EVERY_TAG, LogFormat, option
from ._headers import NAMES, sensor_in
from ._layout import Channel, Layout
from ._names import known_sensors_in, what_differs
from ._times import time_kind

_MOVING = {"tag", "target"}  # a beacon, unlike these, is as often fixed to a wall
_MEANS = {"mean", "avg"}  # stand in for the readings only where those are missing
_DEVICES = {"mac", "address", "addr", "device", "dev", "eui", "minor", "epc", "src"}
# These take turns as names do, but describe the packet.
_SETTINGS = {
    "channel",
    "ch",
    "chan",
    "freq",
    "frequency",
    "sf",
    "datarate",
    "type",
    "seq",
    "status",
}


def find_channels(layout: Layout, known: Sequence[str] | None, files: Sequence[str]) -> None:
    """Settle where the RSSI is and whose it is. `files` names all that are read as one."""
    if layout.channels:
        if "sensor" in layout or "rssi" in layout:
            raise InputError(
                "columns: must name either sensor and rssi, or a column for each sensor"
            )
        return
    if layout.lacks("rssi"):
        _find_rssi(layout, known)
    if layout.channels:
        return
    if "rssi" not in layout:
        raise _no_rssi(layout)
    if "sensor" not in layout:
        _find_sensor(layout, known, files)
    layout.channels = [Channel(layout.roles["rssi"], layout.roles["sensor"])]


def _plausible(column: Column) -> bool:
    """As RSSI, given that its header says so. `level` or `power` alone says too little."""
    sure = column.says_rssi or column.role != "rssi"
    return column.holds_rssi or (sure and (column.is_silent or column.holds_unsigned_rssi))


def _find_rssi(layout: Layout, known: Sequence[str] | None) -> None:
    claims = layout.claiming("rssi")
    worded = [column for column in claims if _plausible(column)]
    worded = [column for column in worded if not column.heading.words & _MEANS] or worded
    listed, names = _listed_columns(layout, known or ()), _name_columns(layout, known)
    rows_name_sensors = "sensor" in layout or any(column.known_names(known) for column in names)
    bare = [column for column in worded if column.heading.exact and not column.is_silent]
    if paired := _paired(layout, [column for column in worded if not column.heading.exact]):
        layout.channels = paired
        return
    if bare and (rows_name_sensors or not listed):
        layout.choose("rssi", bare)
        return
    if len(worded) < 2:
        worded += [c for c in layout.claiming(None, *NAMES) if c.header and c.holds_rssi]
    found = [column for column in layout.columns if column in worded or column in listed]
    if all(column.is_silent for column in found):
        # Let the readings say what is wrong with a column that claims to be the RSSI.
        layout.choose("rssi", [column for column in claims if column.heading.exact])
    if "rssi" in layout or not found:
        return
    names = [column for column in names if column not in found]
    sensors = [column for column in names if column.role == "sensor" and len(column.names) > 1]
    is_wide = len(found) > 1 and not (sensors and layout.lacks("sensor"))
    if not rows_name_sensors and (listed or is_wide or _names_its_sensor(found, names, layout)):
        _as_wide(layout, found, listed)
        return
    heard = [column for column in found if not column.is_silent] or found
    heard = [column for column in heard if column.role == "rssi"] or heard
    if len(heard) > 1:
        wide = f"; or, if each is a sensor's, --columns beacon={sensors[0]}" if sensors else ""
        raise layout.ambiguity("rssi", heard, wide)
    layout.roles["rssi"] = heard[0]


def _names_its_sensor(found: list[Column], names: list[Column], layout: Layout) -> bool:
    """Whether a lone column, such as `rssi_A` or `Node A`, is all that tells whose it is."""
    column = found[0]
    if (
        unnamed_turns(layout)
        or any(name.role != "beacon" for name in names)
        or column.heading.words & {*_MOVING, "beacon"}
    ):
        return False
    return column.role in NAMES or (column.role == "rssi" and len(layout.tables) == 1)


def _listed_columns(layout: Layout, known: Sequence[str]) -> dict[Column, str]:
    """The columns of numbers whose headers name known sensors."""
    if not known:
        return {}
    exact = set(known)
    spelt = {c: c.header if c.header in exact else sensor_in(c.header) for c in layout.free}
    found = match_names(spelt.values(), known)
    ends = {c: name.rpartition(".")[2] for c, name in spelt.items() if name not in found}
    found |= match_names(ends.values(), known)
    names = {c: name for c, name in (spelt | ends).items() if name in found and _plausible(c)}
    # Beside `rssi_A`, a bare `A` is something else about that sensor, and so is a mean.
    best = {name: c for c, name in sorted(names.items(), key=lambda pair: _directness(pair[0]))}
    return {column: name for name, column in best.items()}


def _directness(column: Column) -> tuple[bool, bool]:
    return column.role == "rssi", not column.heading.words & _MEANS


def _as_wide(layout: Layout, found: list[Column], listed: dict[Column, str]) -> None:
    if sum(column.role == "rssi" for column in found) < 2:
        found = found + [c for c in layout.claiming(None) if c.header and c.is_silent and c.sample]
    names = {c: listed.get(c) or sensor_in(c.header) for c in layout.columns if c in found}
    names = {c: name for c, name in names.items() if c in listed or name not in listed.values()}
    if layout.tables[0].is_nested and len({name.rpartition(".")[0] for name in names.values()}) == 1:
        names = {c: listed.get(c) or _without_path(name) for c, name in names.items()}
    if twice := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise InputError(f"{layout.source}: several columns hold the RSSI of {listing(twice)}")
    layout.channels = [Channel(column, name) for column, name in names.items()]


def _without_path(name: str) -> str:
    """`scan.A` is A, and an IP address stays whole."""
    return re.sub(r"^(?:[^\W\d]\w*\.)+", "", name)


def _paired(layout: Layout, worded: list[Column]) -> list[Channel]:
    """`gateway1, rssi1, gateway2, rssi2`: each RSSI beside the name of its sensor."""
    channels = []
    for column in worded if len(worded) > 1 else ():
        own = column.heading.words - {"rssi", "dbm"}
        partners = [c for c in layout.claiming("sensor", "name") if own < c.heading.words]
        if partners := [c for c in partners if c.holds_names or not c.sample]:
            channels.append(Channel(column, partners[0]))
    return channels if len({c.sensor for c in channels}) == len(worded) > 1 else []


def _name_columns(layout: Layout, known: Sequence[str] | None) -> list[Column]:
    """Those that could name a sensor or a tag, with the likeliest to name the sensor first."""

    def doubt(column: Column) -> tuple[bool, bool, bool]:
        vague = column.role == "name" and not column.heading.exact
        return column.role == "relay" or vague, column.role != "sensor", column.role == "beacon"

    columns = [column for column in layout.claiming(*NAMES) if column.holds_names]
    columns.sort(key=doubt)
    if not any(column.known_names(known) for column in columns):
        # Under a header that says nothing, text that names known sensors is evidence enough.
        unlabelled = [c for c in layout.claiming(None, "position") if c.header and not c.is_numeric]
        columns += [column for column in unlabelled if column.known_names(known)]
        numbered = [column for column in unnamed_turns(layout) if column not in columns]
        columns += [c for c in numbered if 2 * len(c.known_names(known)) > len(c.names)]
    columns.sort(key=lambda column: not column.known_names(known))
    counts = [c for c in columns if c.role == "name" and c.is_counter]
    # Three rows from the sensors 1, 2 and 3 look like a count, if nothing else names them.
    keep = len(counts) == len(columns) and len(layout.claiming("rssi")) == 1 and len(layout) <= 12
    return [column for column in columns if keep or column not in counts]


def unnamed_turns(layout: Layout) -> list[Column]:
    """Columns under a header that says nothing, whose values behave like names."""
    columns = [c for c in layout.claiming(None) if not c.heading.words & _SETTINGS]
    columns = [c for c in columns if time_kind(c) in (None, "number") and c.takes_turns]
    return [column for column in columns if not column.is_numeric] or columns


def _find_sensor(layout: Layout, known: Sequence[str] | None, files: Sequence[str]) -> None:
    """From a column if one can name it, and else from the names of the files."""
    own = [table.name for table in layout.tables]
    named = known_sensors_in(own, known) if known and all(own) else None
    if layout.lacks("sensor") and (column := _sensor_column(layout, known, bool(named), files)):
        layout.roles["sensor"] = column
        return
    alone = len(files) == 1 and layout.lacks("sensor")
    if not named and all(own) and not (alone and known):
        named = what_differs(own, files)
        if alone:
            warn(f"{layout.source}: no column names a sensor, so all is taken as heard by one")
    if not named:
        raise InputError(
            f"{layout.source}: no column names a sensor. Name one with "
            f"{option('columns', 'sensor=HEADER')}, or say where the file's name does with "
            f"--name-pattern {_ANY_NAME}"
        )
    layout.add_from_names("sensor", named)


def _sensor_column(
    layout: Layout, known: Sequence[str] | None, files_tell: bool, files: Sequence[str]
) -> Column | None:
    names = _name_columns(layout, known)
    best = names[0] if names else None
    if best and best.known_names(known):
        return best
    if files_tell or (best and best.role == "sensor"):
        return None if files_tell else best
    turns = [c for c in unnamed_turns(layout) if len(files) == 1 or not c.is_numeric]
    is_tag = best is not None and bool(best.heading.words & _MOVING)
    if best is None or is_tag:
        if len(turns) > 1:
            raise layout.ambiguity("sensor", turns)
        if best and not turns and len(files) == 1:
            raise InputError(
                f"{layout.source}: no column names a sensor, so {best} ({listing(best.names, 4)}) "
                "seems to be tags heard at one unnamed receiver. If so, give every receiver's "
                f"file, or take its name from the file's with {option('name_pattern', _ANY_NAME)}. "
                f"If the tags are fixed and the receiver moves, use --columns sensor={best}"
            )
        return turns[0] if turns else None
    if len(best.names) > 1:
        return best
    # One name throughout is as likely the tag's, if anything else could tell sensors apart.
    if rivals := [c for c in names[1:] if c.takes_turns] + [c for c in turns if c.header]:
        raise layout.ambiguity("sensor", [*rivals, best])
    return best if len(layout.tables) == 1 else None


_ANY_NAME = r"'(?P<sensor>\w+)'"


def find_tag(layout: Layout, form: LogFormat) -> None:
    """A tag's name repeats, and is neither another name for the sensor nor for the place."""
    layout.choose(
        "relay", [column for column in layout.claiming("relay") if column.holds_names][:1]
    )
    if not layout.lacks("beacon"):
        return
    sensor = [layout.roles["sensor"]] if "sensor" in layout else []
    place = [c for role, c in layout.roles.items() if role in _PLACE_ROLES]
    names = [c for c in layout.claiming("beacon", "sensor", "name") if c.holds_names]

    # A LoRaWAN device gets a new `dev_addr` whenever it joins, so any other name is better.
    lasting = [column for column in names if not {"dev", "addr"} <= column.heading.words]
    names = lasting if any(column.heading.words & _DEVICES for column in lasting) else names

    def tells_tags_apart(column: Column) -> bool:
        is_device = bool(column.heading.words & _DEVICES) and not column.is_counter
        if not (is_device or (column.heading.exact and column.repeats)):
            return False
        if not is_device and column.role == "name":
            is_label = not sensor and column.heading.words & {"label", "name"}
            if is_label or (place and not any(axis.varies_within(column) for axis in place)):
                return False
        return column.varies_within(*sensor)

    wanted = [form.beacon] if form.beacon not in (None, EVERY_TAG) else []
    choices = (
        [column for column in names if wanted and match_names(column.names, wanted)],
        [column for column in names if column.role == "beacon" and not column.is_counter],
        [column for column in names if tells_tags_apart(column)],
        [c for c in names if len(c.names) == 1 and c.heading.exact and c.role == "name"],
    )
    if found := next(filter(None, choices), None):
        layout.roles["beacon"] = found[0]


_PLACE_ROLES = ("x", "y", "latitude", "longitude", "position")


def _no_rssi(layout: Layout) -> InputError:
    if not layout.lacks("rssi"):
        return InputError("columns: must name either sensor and rssi, or a column for each sensor")
    if any(column.header for column in layout.columns):
        return InputError(
            f"{layout.source}: none of the columns {listing(layout.columns)} holds RSSI, in dBm. "
            f"Name it with {option('columns', 'rssi=HEADER')}, or describe a line of console text "
            "with --pattern"
        )
    return InputError(
        f"{layout.source}: has no header. Name the columns in order with "
        f"{option('columns', _likely_columns(layout))}, or describe a line of console text with "
        "--pattern"
    )


def _likely_columns(layout: Layout) -> str:
    """Only a suggestion: with no header, too much is a guess to act on."""
    tests = {
        "rssi": lambda column: column.holds_rssi,
        "time": lambda column: time_kind(column) and (column.number == 1 or not column.is_numeric),
        "sensor": lambda column: column.holds_names and len(column.names) > 1,
    }
    roles: dict[Column, str] = {}
    for role, test in tests.items():
        roles |= dict.fromkeys([c for c in layout.columns if c not in roles and test(c)][:1], role)
    if len(roles) < len(tests):
        return "time,sensor,-,rssi"
    return ",".join(roles.get(column, "-") for column in layout.columns).rstrip(",-")
