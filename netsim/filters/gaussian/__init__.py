"""The Kalman filters and their smoothers, which share one prediction and one update."""

from ._gaussian import _GaussianFilter, smooth_estimates
from ._imm import InteractingMultipleModel
from ._information_form import InformationOf, with_information
from ._intersection import covariance_intersection
from ._kalman import (
    CubatureKalmanFilter,
    ExtendedKalmanFilter,
    GaussHermiteKalmanFilter,
    KalmanFilter,
    UnscentedKalmanFilter,
)
from ._linearise import Linearisation, empty_linearisation
from ._mixing import merged
from ._rules import TANGENT
from ._update import LOG_2_PI, Joint, empty_joint, update
