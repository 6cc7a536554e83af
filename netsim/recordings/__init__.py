"""Reading real logs, and fitting a model of the site that they came from."""

from ._calibration import Calibration
from ._fitting import calibrate
from ._reader import read_log, read_sensors

__all__ = ["Calibration", "calibrate", "read_log", "read_sensors"]
