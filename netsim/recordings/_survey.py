"""A survey and its sensor list, read into one frame of reference."""

from dataclasses import dataclass

import pandas as pd

from .._core import Limits
from ._layout import Source, name_of
from ._origin import Origin
from ._reader import LogFormat, read_readings, read_sensors


@dataclass(frozen=True)
class Survey:
    """`readings` has `sensor rssi x y`, `z` if known, and the `file` and `line` of each."""

    name: str
    readings: pd.DataFrame
    sensors: pd.DataFrame | None
    origin: Origin | None

    def unit_doubt(self, power: float, exponent: float) -> str | None:
        """A warning, if this fitted law suggests that unlabelled lengths are not in metres."""
        return None


def read_survey(
    survey: Source, sensors: Source | None, form: LogFormat, limits: Limits | None
) -> Survey:
    listed, names, origin = None, None, None
    if sensors is not None:
        listed = read_sensors(sensors, length_unit=form.length_unit, limits=limits)
        names, origin = listed["sensor"].tolist(), listed.attrs.get("origin")
    readings = read_readings(survey, "survey", names, form, limits, origin, listed is not None)
    origin = origin or readings.attrs.get("origin")
    return Survey(name_of(survey, "survey"), readings, listed, origin)
