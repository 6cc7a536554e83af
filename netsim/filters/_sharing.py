"""How long a window of readings can share one move of a particle filter.

Within the window, each particle goes straight on at its own velocity. What that leaves out is the
process noise, between the window's mean time and each reading's.
"""

import numpy as np

from ..models import Model, TrackingModel, _LinearMotion
from ._grid import unit_grid

_TOLERANCE = 0.05  # of the position's standard deviation from one reading of every sensor
_MOST_READINGS = 32  # the open window is redone as readings come, and many at once deplete a cloud


def can_extrapolate(model: Model) -> bool:
    return isinstance(model, TrackingModel) and model.motion.states >= 4


def longest_window(model: TrackingModel) -> float:
    """The sensors' period, halved until what is left out is within the tolerance; or else 0."""
    if not can_extrapolate(model) or not isinstance(model.motion, _LinearMotion):
        return 0.0
    places = model.prior.mean[None, :2]
    if model.area is not None:
        low, high = model.area
        places = (low + high) / 2 + (high - low) / 2 * unit_grid(2, 6).T
    _, slopes, variances = model.sensing.tangent(places)
    if not variances.all():
        return 0.0
    information = np.median(np.sum(slopes**2, axis=2) @ (1 / variances)) / 2
    sensors = model.sensing.outputs // model.sensing.width
    for parts in 2 ** np.arange(sensors.bit_length()):
        window = float(model.period / parts)
        drift = model.motion.covariance(window / 2)[0, 0]
        if sensors <= _MOST_READINGS * parts and drift * information <= _TOLERANCE**2:
            return window
    return 0.0
