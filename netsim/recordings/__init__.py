"""Reading real logs, and fitting a model of the site that they came from."""

from ._calibration import Calibration, Detail, SiteModel
from ._fitting import calibrate
from ._gist import announce, gists_to
from ._layout import Source
from ._origin import Origin, with_degrees
from ._reader import LengthUnit, LogFormat, read_log, read_readings, read_sensors
from ._survey import Survey, read_survey

__all__ = ["Calibration", "calibrate", "read_log", "read_sensors"]
