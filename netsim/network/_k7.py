"""Reading the rows of a k7 connectivity trace."""

import json

import numpy as np
import pandas as pd

from .._core import InputError, Limits, listing, remembered, warn
from .._io import InputFile, numbers, table_from_text

ANY_CHANNEL = -1
_REQUIRED = ("datetime", "src", "dst", "pdr")


@remembered
def read_k7(file: InputFile, limits: Limits) -> pd.DataFrame:
    """The columns time (seconds from the first row), src, dst, channel, pdr and rssi, by time."""
    first, _, rest = file.text(limits).partition("\n")
    try:
        if not isinstance(json.loads(first), dict):
            raise ValueError
    except (ValueError, RecursionError):
        raise InputError(f"{file}: line 1 of a k7 trace must be a JSON object") from None
    table = table_from_text(
        "\n" + rest, str(file), lambda row: set(_REQUIRED) <= {cell.lower() for cell in row}
    )
    if table is None or table.cells.empty:
        raise InputError(f"{file}: needs a header with {listing(_REQUIRED)}, and rows under it")
    cells = {name.lower(): table.cells[i] for i, name in enumerate(table.header)}
    blank = pd.Series("", table.cells.index)
    dates = pd.to_datetime(cells["datetime"], format="ISO8601", utc=True, errors="coerce")
    # A list of several channels says no more than a blank does.
    named = (
        cells.get("channel", blank).str.strip("[] ").replace(r"^$|^[\d\s]+[,;].*", "-1", regex=True)
    )
    channels, deliveries = numbers(named), numbers(cells["pdr"])
    faults = {
        "has more cells than the header": table.overlong,
        "datetime is not an ISO 8601 date": dates.isna().to_numpy(),
        "channel is not a channel number": ~np.isin(channels, range(-1, 256)),
        "pdr is not between 0 and 1": ~((deliveries >= 0) & (deliveries <= 1)),
    }
    for cause, rows in faults.items():
        if rows.any():
            raise InputError(f"{file}, {table.place(int(rows.argmax()))}: {cause}")
    levels = cells.get("mean_rssi", blank)
    rssi = numbers(levels)
    unread = (
        ~(np.abs(rssi) < 200) & ~levels.str.lower().isin(["", "nan", "none", "null"]).to_numpy()
    )
    if unread.any():
        place = table.place(int(unread.argmax()))
        warn(f"{file}, {place}: mean_rssi is no level in dBm; such cells are taken as blank")
    frame = {
        "time": (dates - dates.min()).dt.total_seconds(),
        "src": cells["src"],
        "dst": cells["dst"],
        "channel": channels.astype(int),
        "pdr": deliveries,
        "rssi": np.where(np.abs(rssi) < 200, rssi, np.nan),
    }
    unnamed = ((cells["src"] == "") | (cells["dst"] == "")).to_numpy()
    if unnamed.all():
        raise InputError(f"{file}: no row has both a src and a dst, so it describes no link")
    if unnamed.any():
        warn(
            f"{file}: rows with a blank src or dst describe no single link, and are left out: "
            f"{unnamed.sum()}, the first on {table.place(int(unnamed.argmax()))}"
        )
    return pd.DataFrame(frame)[~unnamed].sort_values("time", kind="stable", ignore_index=True)
