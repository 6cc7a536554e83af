"""The Gaussian filters. Each is a choice of rule for the recursions that they all share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat

from .._core import Limits, Number, Positive
from .._numerics import Affine, Array, Equation, roots_of
from ..models import Gaussian, PathLoss, Steps
from . import _rules
from ._area import truncated
from ._base import BayesFilter, Prior, Track
from ._linearise import empty_linearisation
from ._recovery import EXPECTED_NIS
from ._recursions import Options, Predictor, Record, backward, forward
from ._rules import TANGENT, Rule
from ._static import as_position_fixes
from ._update import empty_joint

_NEVER = np.zeros((0, 0))
_MOST_POINTS = 10_000_000


@dataclass(frozen=True, eq=False)
class GaussianBelief(Gaussian):
    """A Gaussian filter's belief at `time`. `log_likelihood` covers every reading so far."""

    time: float
    steps: int = 0
    log_likelihood: float = 0.0
    diagnostics: dict[str, float] = field(default_factory=dict)
    _mean_nis: float = field(default=EXPECTED_NIS, repr=False)
    _untruncated: tuple[Array, Array] | None = field(default=None, repr=False)

    def expect(self, g: Callable[[Array], ArrayLike], order: int = 7) -> Any:
        """E[g(x)], by Gauss-Hermite quadrature of this order; order ** len(mean) calls of g."""
        Limits().check("particles", float(order) ** len(self.mean), "order")
        rule = _rules.gauss_hermite(len(self.mean), order)
        points = self.mean + rule.points.T @ roots_of(self.covariance[None])[0].T
        return np.average([g(point) for point in points], axis=0, weights=rule.mean_weights)


class _GaussianFilter(BayesFilter[GaussianBelief]):
    gate: PositiveFloat | None = Field(
        default=None,
        description="Ignore a reading this many standard deviations from its prediction",
    )

    def _rule(self, equation: Equation, size: int) -> Rule:
        return TANGENT

    def _iterations(self) -> int:
        return 1

    def _equations(self, steps: Steps) -> tuple[Equation, Equation, Steps]:
        model = self._model()
        return model.transition(steps), model.observation(steps), steps

    def start(self, prior: Prior | None = None, time: float = 0.0) -> GaussianBelief:
        prior = self._model().checked(prior)
        return GaussianBelief(prior.mean, prior.covariance, float(time))

    def _run(self, belief: GaussianBelief, steps: Steps) -> GaussianBelief:
        return self._forward(belief, steps, slots=1)[0]

    def _track(self, steps: Steps, smooth: bool) -> Track:
        last, record, predictor = self._forward(self.start(), steps, slots=len(steps.times))
        if smooth:
            smooth_in_place(predictor, steps.gaps, record.means, record.covariances)
        return Track(
            steps.times, *truncated(*record[:2], self._box()), last.log_likelihood, nis=record.nis
        )

    def _forward(
        self, belief: GaussianBelief, steps: Steps, slots: int
    ) -> tuple[GaussianBelief, Record, Predictor]:
        transition, observation, steps = self._equations(steps)
        mean, covariance = map(np.array, belief._untruncated or (belief.mean, belief.covariance))
        states = len(self._model().checked(belief).mean)
        predictor = predictor_for(transition, self._rule_for(transition, states), states)
        widest = int((steps.starts[1:] - steps.starts[:-1]).max())
        line = empty_linearisation(observation, self._rule_for(observation, states), states, widest)
        widening = self._model().anywhere.covariance if self.recover else _NEVER
        options = Options(self._iterations(), self.gate or math.inf, widening, self._box())
        record = Record(
            np.empty((slots, states)), np.empty((slots, states, states)), np.empty(len(steps.gaps))
        )
        log_likelihood, readings, mean_nis, nis = forward(
            predictor,
            observation,
            line,
            empty_joint(observation, line),
            steps,
            options,
            mean,
            covariance,
            belief._mean_nis,
            record,
        )
        means, covariances = truncated(mean[None], covariance[None], options.box)
        after = GaussianBelief(
            means[0],
            covariances[0],
            float(steps.times[-1]),
            belief.steps + int(np.count_nonzero(steps.gaps)),
            belief.log_likelihood + log_likelihood,
            {"nis": nis / readings} if readings else {},
            mean_nis,
            (mean, covariance),
        )
        return after, record, predictor

    def _rule_for(self, equation: Equation, states: int) -> Rule:
        # Every rule is exact for a straight line, and the tangent is the cheapest.
        if isinstance(equation.function, Affine):
            return TANGENT
        return self._rule(equation, states + equation.inner.shape[1])


def predictor_for(transition: Equation, rule: Rule, states: int) -> Predictor:
    line = empty_linearisation(transition, rule, states, states)
    return Predictor(transition, line, np.arange(states), np.empty(line.slope.shape))


def smooth_in_place(predictor: Predictor, gaps: Array, means: Array, covariances: Array) -> None:
    backward(predictor, gaps, means, covariances, tuple(np.zeros((4, *covariances.shape[1:]))))


class KalmanFilter(_GaussianFilter):
    """The exact filter for a linear model (Kalman, 1960).

    On RSSI sensors it takes each step's maximum-likelihood position fix as its reading, and
    coasts when the sensors heard cannot give one.
    """

    kind = "kf"

    def _equations(self, steps: Steps) -> tuple[Equation, Equation, Steps]:
        transition, observation, steps = super()._equations(steps)
        if isinstance(observation.function, PathLoss):
            observation, steps = as_position_fixes(observation, steps, len(transition.variances[0]))
        if not isinstance(transition.function, Affine) or not isinstance(
            observation.function, Affine
        ):
            raise ValueError(
                "model is not linear; use ExtendedKalmanFilter or a sigma-point filter"
            )
        return transition, observation, steps


class _NonlinearFilter(_GaussianFilter):
    iterations: int = Field(
        default=1,
        ge=1,
        le=1000,
        description="Times to linearise an update, each about the last result",
    )

    def _iterations(self) -> int:
        return self.iterations


class ExtendedKalmanFilter(_NonlinearFilter):
    """Replaces f and h by their tangents at the current mean."""

    kind = "ekf"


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

    def _rule(self, equation: Equation, size: int) -> Rule:
        if self.order**equation.reads > _MOST_POINTS:
            raise ValueError(
                f"order {self.order} in {equation.reads} dimensions "
                f"needs over {_MOST_POINTS:,} points"
            )
        return _rules.gauss_hermite(equation.reads, self.order)
