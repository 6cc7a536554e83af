"""State-space models: how the state moves, how it is measured, and what is known at the start."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import ABSENT, Array, Equation, Function, as_covariances, as_floats, as_seconds
from ._gaussian import Gaussian
from ._steps import NO_READINGS, Steps
from .floors import Floor


class Model(ABC):
    """What every filter needs to know."""

    prior: Gaussian
    outputs: int
    compiled = False  # whether it calls no Python, and does not depend on the step's number
    takes_batches = False  # whether the steps of unrelated runs can be set up together
    timed = False  # whether a step depends on its length
    step: float | None = None  # seconds between its moves, if it moves in whole steps
    leaps = False  # whether its transition can span many of those steps at once
    controlled = False  # whether a step takes a control input
    stacked = False  # whether a matrix is given for every step
    censored = False  # whether a reading of −inf means "below the sensitivity"
    axes: Sequence[int] = ()  # the indices of the position in the state, if it has one
    area: tuple[Array, Array] | None = None  # the lowest and the highest position
    search_area: tuple[Array, Array] | None = None  # where a lost target may be
    floor: Floor | None = None  # where in the area the target can be
    spacing = np.inf  # between sensors: the distance over which h rises and falls
    _own_noise: Array | None = None  # from `with_noise`

    @property
    def anywhere(self) -> Gaussian:
        """Where to look for a lost track."""
        return self.prior

    def over_leading_states(self, corners: tuple[Array, Array]) -> Array:
        """A box of positions as one over the leading states, with no bounds on any in between."""
        box = np.tile([[-np.inf], [np.inf]], max(self.axes) + 1)
        box[:, self.axes] = corners
        return box

    def checked(self, belief: Any) -> Any:
        """`belief`, or the prior in place of None, once its size is known to fit."""
        if belief is None:
            return self.prior
        if len(belief.mean) != len(self.prior.mean):
            raise ValueError(
                f"the belief has {len(belief.mean)} states, "
                f"but the model has {len(self.prior.mean)}"
            )
        return belief

    def _set_step(self, step: float | None, follows_gaps: bool) -> None:
        """A model that is no function of the gap moves once a step, which is 1 s unless given."""
        self.timed = follows_gaps or step is not None
        if step is None:
            self.step = None if follows_gaps else 1.0
            return
        if follows_gaps:
            raise ValueError("step does not apply to a model that is a function of the time gap")
        self.step = float(as_seconds("step", step))
        if not 0 < self.step < np.inf:
            raise ValueError(f"step must be a positive number of seconds, but is {step}")

    @abstractmethod
    def transition(self, steps: Steps) -> Equation:
        """f and Q, over these steps."""

    @property
    def steps_alike(self) -> bool:
        """Whether f is linear and takes any gap, and h and R are the same at every step."""
        return False

    def transition_over(self, gap: float, end: float) -> Equation:
        """f and Q over one gap, which ends at the time `end`. Both are in seconds."""
        return self.transition(Steps.single(end, end - gap, NO_READINGS, 0))

    @abstractmethod
    def _measurement(self, steps: Steps) -> Equation:
        """h and the model's own R, over these steps."""

    def observation(self, steps: Steps) -> Equation:
        """h and R over these steps, with any R that `with_noise` gave."""
        equation = self._measurement(steps)
        if self._own_noise is None:
            return equation
        size = equation.inner.shape[1] or self.outputs
        R = self._own_noise
        if R.ndim < 2 and R.size in (1, size):
            R = np.eye(size) * R
        if R.shape == (size, size) and not equation.inner.size:
            unread = np.isin(np.arange(size), steps.channels, invert=True)
            R = np.where(unread | unread[:, None], 0.0, R)  # so that theirs may be NaN too
        R = as_covariances("R", R, size)
        if len(R) > 1:
            raise ValueError(f"R must be one matrix, but has shape {R.shape}")
        if equation.inner.size:
            return equation._replace(inner=R)
        added = with_added_noise(equation.function, R, equation.reads)
        return equation._replace(variances=added.variances, covariances=added.covariances)

    def with_noise(self, R: ArrayLike) -> Self:
        """The same model, with this in place of its R."""
        model = copy.copy(self)
        model._own_noise = as_floats("R", R)
        return model


def with_added_noise(function: Function, covariances: Array, reads: int) -> Equation:
    """Independent noise is marked as such, because it makes an update linear in the readings."""
    variances = np.einsum("kii->ki", covariances)
    if np.count_nonzero(covariances) == np.count_nonzero(variances):
        return Equation(function, variances.copy(), ABSENT, ABSENT, reads)
    return Equation(function, np.zeros((1, covariances.shape[1])), covariances, ABSENT, reads)


def checked_prior(prior: Gaussian) -> Gaussian:
    if not isinstance(prior, Gaussian):
        raise ValueError(f"prior must be a Gaussian(mean, covariance), not {type(prior).__name__}")
    return prior
