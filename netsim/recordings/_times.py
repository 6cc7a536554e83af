"""Turning a log's timestamps into seconds. Only differences matter, so the origin is arbitrary."""

import re
import warnings

import numpy as np
import pandas as pd

from .._core import InputError, listing
from .._io import numbers
from ._headers import SECONDS

_DAY = 86_400.0
_YEARS_2001_TO_2050 = (1e9, 2.5e9)
_USUAL_GAPS = (1e-3, 20.0)  # seconds between one sensor's readings
_ISO_DATE = r"^\d{4}-\d\d-\d\d"
_DATE = r"^(\d{1,4})([-/.])(\d{1,2})[-/.](\d{1,4})\.?(?:[\sT,_]+|$)"
_CLOCK = r"^\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)?\s*(?:[AaPp][Mm])?$"
_OFFSET = r":\d\d(?:\.\d+)?\s*(?:Z|[+-]\d\d(?::?\d\d)?)$"


def to_seconds(
    time: pd.Series,
    date: pd.Series | None,
    sensors: np.ndarray,
    unit: str | None,
    day_first: bool | None,
) -> np.ndarray:
    """NaN where a cell is unreadable. Errors do not name the file; the caller adds it."""
    if time.dtype.kind in "Mm" and date is None:
        return _elapsed(time)
    if time.dtype.kind not in "Mm" and _mostly(np.isfinite(numbers(_sample(time), SECONDS))):
        return _from_numbers(time, sensors, unit)
    text = time.astype(str).fillna("")
    if date is not None and _mostly(_sample(text).str.match(_CLOCK)):
        text = date.astype(str).fillna("").str.removesuffix(" 00:00:00") + " " + text
    codes, distinct = pd.factorize(text)
    stamps = _tidied(pd.Series(distinct))
    if _mostly(_sample(stamps).str.match(_CLOCK)):
        return _across_midnight(_from_clock(stamps)[codes])
    return _from_dates(stamps, day_first)[codes]


def _sample(column: pd.Series) -> pd.Series:
    sample = column.iloc[:: len(column) // 500 + 1]
    return sample[sample.notna() & (sample.astype(str) != "")]


def _mostly(flags: np.ndarray | pd.Series) -> bool:
    return bool(np.sum(flags) * 2 >= max(len(flags), 1))


def _elapsed(stamps: pd.Series) -> np.ndarray:
    if stamps.isna().all():
        return np.full(len(stamps), np.nan)
    origin = stamps.dropna().sort_values().iloc[stamps.count() // 2]
    return (stamps - origin).dt.total_seconds().to_numpy(float, na_value=np.nan)


def _from_numbers(column: pd.Series, sensors: np.ndarray, unit: str | None) -> np.ndarray:
    if not _mostly(np.isfinite(numbers(_sample(column)))):
        return numbers(column, SECONDS)  # each cell names its unit
    values = numbers(column)
    values[~(np.abs(values) < 1e30)] = np.nan
    if np.isnan(values).all():
        return values
    typical = float(np.nanquantile(values, 0.5, method="lower"))
    if unit is None and 1.9e13 < typical < 2.2e13:
        whole = pd.Series(np.floor(values)).map("{:.0f}".format)
        return _elapsed(pd.to_datetime(whole, format="%Y%m%d%H%M%S", errors="coerce")) + values % 1
    factor = SECONDS[unit or _unit_of(values, typical, sensors)]
    # A float holds a date to a quarter of a microsecond at best; finer digits are noise.
    digits = 9 if abs(typical * factor) < 1e6 else 6 if unit != "d" else 4
    return np.round((values - typical) * factor, digits)


def _unit_of(values: np.ndarray, typical: float, sensors: np.ndarray) -> str:
    for unit in ("s", "ms", "us", "ns"):
        if _YEARS_2001_TO_2050[0] <= typical * SECONDS[unit] <= _YEARS_2001_TO_2050[1]:
            return unit
    order = np.lexsort((values, sensors))
    gaps = np.diff(values[order])[np.diff(sensors[order]) == 0]
    gap = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
    if not _USUAL_GAPS[0] <= gap < _USUAL_GAPS[1]:
        raise InputError(
            f"the time unit is unclear: a sensor's readings are about {gap:g} apart. Set it with "
            f"--time-unit (`time_unit` in a scenario or in Python) to one of {listing(SECONDS)}"
        )
    return "s"


def _tidied(stamps: pd.Series) -> pd.Series:
    stamps = stamps.str.replace(r"(:\d\d)[,](\d+)", r"\1.\2", regex=True)
    stamps = stamps.str.replace(r"\s*(?:UTC|GMT)([+-])", r"\1", regex=True)
    lettered = stamps.str.contains(r"\d [A-Z]{3,5}$")
    if lettered.any():
        zones = set(stamps[lettered].str.replace(r".* ", "", regex=True))
        if len(zones) > 1:
            raise InputError(
                f"the times are in the zones {listing(sorted(zones))}; write offsets such as +01:00"
            )
        stamps = stamps.str.replace(r" [A-Z]{3,5}$", "", regex=True)
    return stamps


def _from_clock(stamps: pd.Series) -> np.ndarray:
    parts = stamps.str.extract(r"^(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)\s*([AaPp])?[Mm]?$")
    hours, minutes, seconds = (parts[i].astype(float).to_numpy() for i in range(3))
    if np.isnan(hours).all() and not np.nansum(seconds % 1):
        raise InputError(
            f"a time such as {stamps.iloc[0]} may be hours or minutes; write it as h:mm:ss"
        )
    half = parts[3].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", np.nan_to_num(hours), hours % 12 + 12 * (half == "p"))
    return (hours * 60 + minutes) * 60 + seconds


def _across_midnight(seconds: np.ndarray) -> np.ndarray:
    known = ~np.isnan(seconds)
    seconds[known] = np.unwrap(seconds[known], period=_DAY)
    return seconds


def _from_dates(stamps: pd.Series, day_first: bool | None) -> np.ndarray:
    zoned = stamps.str.contains(_OFFSET)
    if zoned.any() and (~zoned & stamps.str.contains(r"\d:\d\d:\d\d(?:\.\d+)?$")).any():
        raise InputError("some times have a zone and some have none, so they cannot be compared")
    sample = _sample(stamps)
    if _mostly(sample.str.match(_ISO_DATE)) or not _mostly(sample.str.match(_DATE)):
        return _parsed(stamps)
    if _mostly(sample.str.match(r"^\d{4}")):
        return _parsed(stamps.str.replace(_DATE, r"\1-\3-\4 ", regex=True))
    if day_first is None and _mostly(sample.str.match(r"^\d+\.")):
        day_first = True  # dots are not used month first
    stamps = stamps.str.replace(r"^(\d+[-/.]\d+[-/.])(\d\d)\b", r"\g<1>20\2", regex=True)
    orders = {True: r"\4-\3-\1 ", False: r"\4-\1-\3 "}
    readings = [
        _parsed(
            stamps.str.replace(_DATE, order, regex=True).where(stamps.str.match(_DATE), ""), False
        )
        for first, order in orders.items()
        if day_first in (None, first)
    ]
    readings.sort(key=lambda seconds: np.isnan(seconds).sum())
    best, other = readings[0], readings[-1]
    if np.isnan(best).sum() == np.isnan(other).sum() and not np.allclose(
        best, other, rtol=0, equal_nan=True
    ):
        raise InputError(
            f"dates such as {stamps.iloc[0]} may have the day or the month first. Say which with "
            "--day-first or --month-first (`day_first` in a scenario or in Python)"
        )
    return best


def _parsed(stamps: pd.Series, words: bool = True) -> np.ndarray:
    """Dates that start with the year or, with `words`, spell out the month."""
    stamps = stamps.str.strip()
    parsed = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    if not _mostly(parsed.notna()):
        half_day = stamps.str.contains(r"[AP]M$", flags=re.IGNORECASE)
        if _mostly(half_day) and _mostly(stamps.str.match(r"^\d{4}-")):
            fractions = stamps.str.replace(r"(:\d\d:\d\d)(\s*[AaPp])", r"\1.0\2", regex=True)
            spaced = fractions.str.replace(r"\s*([AaPp][Mm])$", r" \1", regex=True)
            parsed = pd.to_datetime(
                spaced, format="%Y-%m-%d %I:%M:%S.%f %p", utc=True, errors="coerce"
            )
        elif words and _mostly(_sample(stamps).str.contains(r"[A-Za-z]{3}.*\d:\d\d")):
            with warnings.catch_warnings(action="ignore"):
                parsed = pd.to_datetime(stamps, format="mixed", utc=True, errors="coerce")
    return _elapsed(parsed)
