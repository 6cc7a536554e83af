"""The Gaussian filters. Each is a choice of rule for the recursions that they all share."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ..._core import Limits, Number, Positive, kind_of, listing
from ..._numerics import Affine, Equation
from ...models import Measurement, Motion, Steps, TrackingModel
from ..static import as_position_fixes, takes_fixes
from . import _rules
from ._gaussian import _GaussianFilter
from ._rules import Rule

_MOST_POINTS = 10_000_000  # of a product rule; with more, its arrays take gigabytes


class KalmanFilter(_GaussianFilter):
    """The exact filter for a linear model (Kalman, 1960).

    On RSSI, ranges or bearings it takes each step's maximum-likelihood position fix as its
    reading, and coasts when the sensors heard cannot give one.

        track = KalmanFilter(LinearModel(F, H, Q, R, prior)).filter(ys)
    """

    kind = "kf"
    linearises_by = "fixes"

    def check_problem(self, motion: Motion, measurements: Sequence[Measurement]) -> None:
        super().check_problem(motion, measurements)
        if not motion.is_linear:
            raise ValueError(
                f'kind = "kf" needs a linear motion, which {kind_of(type(motion))} is not; '
                'choose "ekf" or "ukf", or give this filter another motion'
            )
        if not all(each.is_linear for each in measurements) and not all(
            each.locates for each in measurements
        ):
            kinds = listing(dict.fromkeys(kind_of(type(each)) for each in measurements))
            raise ValueError(
                'kind = "kf" needs sensors that are all linear, or that all measure the position '
                f'alone, but these measure {kinds}; choose "ekf" or "ukf"'
            )

    def step_window(self) -> float:
        """Sensors seldom sample together, but a position fix takes several of them."""
        return self.model.period if takes_fixes(self.model) else 0.0

    def _takes_readings_as_they_are(self) -> bool:
        return isinstance(self.model, TrackingModel) and self.model.sensing.is_linear

    def _equations(self, steps: Steps) -> tuple[Equation, Equation, Steps]:
        transition, observation, steps = super()._equations(steps)
        if takes_fixes(self.model):
            observation, steps = as_position_fixes(self.model, observation, steps)
        if not all(isinstance(each.function, Affine) for each in (transition, observation)):
            raise ValueError(
                "model is not linear; use ExtendedKalmanFilter or a sigma-point filter"
            )
        return transition, observation, steps


class _NonlinearFilter(_GaussianFilter):
    linearises_by: ClassVar[Literal["tangent", "points"]] = "points"

    iterations: int = Field(
        default=1,
        ge=1,
        le=1000,
        description="Times to linearise an update, each about the last result",
    )

    def _iterations(self) -> int:
        return self.iterations


class ExtendedKalmanFilter(_NonlinearFilter):
    """Replaces f and h by their tangents at the current mean.

    track = ExtendedKalmanFilter(NonlinearModel(f, h, Q, R, prior)).filter(ys)
    """

    kind = "ekf"
    linearises_by = "tangent"


class UnscentedKalmanFilter(_NonlinearFilter):
    """Carries 2M + 1 sigma points through f and h (Julier and Uhlmann, 1997).

    The defaults give the plain form, W₀ = κ/(M + κ); `alpha` and `beta` give the scaled one.
    Noise that f or h takes as an input is always part of the sigma points. With `augmented`,
    additive noise is too.
    """

    kind = "ukf"
    kappa: Number = Field(default=1.0, description="κ: weight of the centre point")
    alpha: Positive = Field(default=1.0, description="α: scales the spread of the points")
    beta: Number = Field(default=0.0, description="β: extra covariance weight of the centre point")
    augmented: bool = Field(default=False, description="Spread the points over additive noise too")

    def _rule(self, equation: Equation, size: int) -> Rule:
        if self.augmented and not equation.inner.size:
            # Points along additive noise return that noise exactly; they only enlarge M.
            size += equation.variances.shape[1]
        return _rules.unscented(size, equation.reads, self.alpha, self.beta, self.kappa)


class CubatureKalmanFilter(_NonlinearFilter):
    """The spherical-radial rule: 2M points of equal weight (Arasaratnam and Haykin, 2009)."""

    kind = "cubature"

    def _rule(self, equation: Equation, size: int) -> Rule:
        return _rules.unscented(size, equation.reads, 1.0, 0.0, 0.0)


class GaussHermiteKalmanFilter(_NonlinearFilter):
    """A product rule with `order` points along each input of f and h (Ito and Xiong, 2000)."""

    kind = "gauss_hermite"
    order: int = Field(default=3, ge=2, le=200, description="Points per dimension")

    def check_size(self, limits: Limits, name: str, beliefs: float) -> None:
        steps = Steps.coasting(np.ones(1), 0.0, 0)
        for equation in (self._model().transition(steps), self._model().observation(steps)):
            if not isinstance(equation.function, Affine):
                limits.check("particles", float(self.order) ** equation.reads, f"{name}.order")

    def _rule(self, equation: Equation, size: int) -> Rule:
        if self.order**equation.reads > _MOST_POINTS:
            raise ValueError(
                f"order {self.order} in {equation.reads} dimensions "
                f"needs over {_MOST_POINTS:,} points"
            )
        return _rules.gauss_hermite(equation.reads, self.order)
