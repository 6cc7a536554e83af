"""Bayesian filters and smoothers. They need no network, and work on any model.

    track = UnscentedKalmanFilter(model).filter(ys)

The fusion center runs these same classes. `docs/filters.md` says which to choose.
"""

from . import resampling
from ._base import Filter
from ._bayes import Track
from ._bound import bound_filter, posterior_bound
from ._fit import fit
from ._jobs import Jobs
from .adaptive import AdaptiveFilter, Likelihood, Snapshot
from .gaussian import (
    CubatureKalmanFilter,
    ExtendedKalmanFilter,
    GaussHermiteKalmanFilter,
    InformationOf,
    InteractingMultipleModel,
    KalmanFilter,
    UnscentedKalmanFilter,
    covariance_intersection,
    smooth_estimates,
    with_information,
)
from .online import Late, Tracker, for_tracking
from .particle import ParticleFilter, Particles
from .robust import RobustFilter
from .static import (
    importance_sampling,
    maximum_a_posteriori,
    maximum_likelihood,
    minimum_mean_square_error,
    monte_carlo,
    widest_prediction,
)

__all__ = [
    "AdaptiveFilter",
    "CubatureKalmanFilter",
    "ExtendedKalmanFilter",
    "Filter",
    "GaussHermiteKalmanFilter",
    "InteractingMultipleModel",
    "Jobs",
    "KalmanFilter",
    "ParticleFilter",
    "Particles",
    "RobustFilter",
    "Track",
    "Tracker",
    "UnscentedKalmanFilter",
    "covariance_intersection",
    "fit",
    "importance_sampling",
    "maximum_a_posteriori",
    "maximum_likelihood",
    "minimum_mean_square_error",
    "monte_carlo",
    "posterior_bound",
    "resampling",
]
