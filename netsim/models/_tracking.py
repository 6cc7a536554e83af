"""A motion and a set of sensors, joined into a model for the filters."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import Equation, as_finite
from ._floor import Floor
from ._gaussian import Gaussian
from ._model import Model, _checked_prior
from ._motion import Motion
from ._sensing import Sensing
from ._steps import Steps


class TrackingModel(Model):
    """A target on the plane. Built-in motions and sensors run fully compiled.

    `area` is the lowest and the highest corner of the site. Without a `prior`, the target may be
    anywhere in it.
    """

    timed = True

    def __init__(
        self,
        motion: Motion,
        sensing: Sensing,
        prior: Gaussian | None = None,
        area: ArrayLike | None = None,
        floor: Floor | None = None,
    ) -> None:
        self.motion, self.sensing, self.floor = motion.assumed(), sensing, floor
        self.outputs = sensing.outputs
        if area is not None:
            corners = as_finite("area", area)
            if corners.shape != (2, 2) or (corners[1] <= corners[0]).any():
                raise ValueError("area must be ((lowest x, lowest y), (highest x, highest y))")
            self.area = corners[0], corners[1]
        elif prior is None:
            raise ValueError("a TrackingModel needs a prior or an area")
        self.prior = self.anywhere if prior is None else _checked_prior(prior)
        if len(self.prior.mean) != self.motion.states:
            raise ValueError(
                f"prior has {len(self.prior.mean)} entries, "
                f"but the state of {type(self.motion).__name__} has {self.motion.states}"
            )
        self._observation = sensing.equation(self.motion.states)
        self.censored = self._observation.sensitivity > -np.inf

    @cached_property
    def anywhere(self) -> Gaussian:
        if self.area is None:
            return self.prior
        low, high = self.area
        return self.motion.at_position((low + high) / 2, np.diag((high - low) ** 2 / 12))

    def transition(self, steps: Steps) -> Equation:
        return self.motion.transition(steps.gaps, steps.first)

    def observation(self, steps: Steps) -> Equation:
        return self._observation
