"""Motion and measurement models, shared by the simulated world and the filters."""

from ._gaussian import Gaussian
from ._model import LinearModel, NonlinearModel
from ._motion import ConstantVelocity, DampedVelocity, KnownVelocity, Motion, Stationary
from ._sensing import PositionSensing, RssiSensing
from ._steps import Readings
from ._tracking import TrackingModel
from ._waypoints import RandomWaypoint, Waypoints

__all__ = [
    "ConstantVelocity",
    "DampedVelocity",
    "Gaussian",
    "KnownVelocity",
    "LinearModel",
    "Motion",
    "NonlinearModel",
    "PositionSensing",
    "RandomWaypoint",
    "Readings",
    "RssiSensing",
    "Stationary",
    "TrackingModel",
    "Waypoints",
]
