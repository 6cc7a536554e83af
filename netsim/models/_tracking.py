"""A motion and a set of sensors, joined into a model for the filters."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import Array, Equation, as_finite
from ._gaussian import Gaussian
from ._model import Model, checked_prior
from ._state_space import AXES
from ._steps import Steps
from .floors import Floor
from .measurements import Sensing
from .motions import Motion

_LINE_ASPECT = 20  # sensors that span this many times less across than along are on a line
_REACH = 0.55  # of their extent, from their centre: a little past the outermost
_REACH_OF_ONE = 10.0  # metres round a lone sensor, which gives no scale: the size of a room
_GAPS_KEPT = 1024  # enough for each sensor of a staggered round to have a few of its own


class TrackingModel(Model):
    """A tracking problem: all that a filter or a node may know, and nothing of the true path.

    Built-in motions and sensors run fully compiled.

    Args:
        motion: How the target moves.
        sensing: What is measured, such as an `RssiSensing` or a `PositionSensing`.
        prior: The belief about the whole state at time 0. Default: anywhere in `area`.
        area: ((lowest x, lowest y), (highest x, highest y)) of the site, in metres. A target that
            moves in three dimensions has z too, and one with no position has no area.
        floor: Where in the area the target can be. Particle filters with `inside` keep to it.
    """

    timed = True
    takes_batches = True
    period = 0.0
    """Seconds in which each sensor reports about once; 0 if that is not known."""

    def __init__(
        self,
        motion: Motion,
        sensing: Sensing,
        prior: Gaussian | None = None,
        area: ArrayLike | None = None,
        floor: Floor | None = None,
    ) -> None:
        space = motion.assumed().state_space
        self.axes = space.position
        if area is not None:
            self.area = self.search_area = _corners(area, space.dimensions)
        elif prior is None:
            raise ValueError("a TrackingModel needs a prior or an area")
        elif space.position and len(places := sensing.lines.places()):
            self.search_area = box_around(places[:, : space.dimensions])
        if self.search_area is not None and motion._scale is None:
            motion = motion.on_site(float(np.ptp(self.search_area, axis=0).max()))
        self.motion = motion.assumed()
        self.sensing = sensing.over(space)
        self.floor = floor
        self._transitions: dict[float, Equation] = {}
        self.outputs = sensing.outputs
        self.compiled = self.motion.is_compiled
        self.prior = self.anywhere if prior is None else checked_prior(prior)
        if len(self.prior.mean) != space.size:
            raise ValueError(
                f"prior has {len(self.prior.mean)} entries, "
                f"but the state of {type(self.motion).__name__} has {space.size}"
            )
        self._observation = self.sensing.on_state
        self.censored = sensing.sensitivity > -np.inf
        if sensing.locates and self._observation.reads == space.dimensions:
            self.spacing = sensing.spacing

    @cached_property
    def anywhere(self) -> Gaussian:
        if self.search_area is None:
            return self.prior
        low, high = self.search_area
        return self.motion.at_position((low + high) / 2, np.diag((high - low) ** 2 / 12))

    def sampled_every(self, period: float) -> Self:
        """The same model, with this `period`."""
        model = copy.copy(self)
        model.period = period
        return model

    def with_variances(self, variances: Array) -> Self:
        """The same model, with these variances of the noise on its channels, (outputs,)."""
        model = copy.copy(self)
        model.sensing = self.sensing.with_variances(variances)
        model._observation = model.sensing.on_state
        return model

    def with_motion(self, motion: Motion) -> TrackingModel:
        """The same site and sensors. The prior keeps the states that both motions have."""
        space = motion.state_space
        if space.position != self.axes:
            raise ValueError(f"{type(motion).__name__} has its position in other states, or none")
        prior = motion.at_position(np.zeros(space.dimensions), np.eye(space.dimensions))
        shared = slice(min(space.size, len(self.prior.mean)))
        prior.mean[shared] = self.prior.mean[shared]
        prior.covariance[shared, shared] = self.prior.covariance[shared, shared]
        model = TrackingModel(motion, self.sensing, prior, self.area, self.floor)
        return model.sampled_every(self.period)

    def transition(self, steps: Steps) -> Equation:
        if len(steps.gaps) == 1 and self.motion._by_gap_alone:
            return self.transition_over(steps.gaps.item(), steps.times.item())
        return self.motion.transition(steps.gaps, steps.first, steps.times)

    @property
    def steps_alike(self) -> bool:
        own = type(self)
        is_as_built = (
            own.transition is TrackingModel.transition and own.observation is Model.observation
        )
        return is_as_built and self.motion.is_linear and self._own_noise is None

    def transition_over(self, gap: float, end: float) -> Equation:
        """It is kept if the gap alone decides it, as the same gaps recur."""
        if (known := self._transitions.get(gap)) is not None:
            return known
        equation = self.motion.transition(np.array([gap]), 0, np.array([end]))
        if self.motion._by_gap_alone:
            if len(self._transitions) >= _GAPS_KEPT:
                self._transitions.clear()
            self._transitions[gap] = equation
        return equation

    def _measurement(self, steps: Steps) -> Equation:
        return self._observation


def _corners(area: ArrayLike, dimensions: int) -> tuple[Array, Array]:
    if not dimensions:
        raise ValueError("area does not apply to a target with no states named x and y")
    corners = as_finite("area", area)
    if corners.shape != (2, dimensions) or (corners[1] <= corners[0]).any():
        lowest, highest = (
            ", ".join(f"{end} {axis}" for axis in AXES[:dimensions])
            for end in ("lowest", "highest")
        )
        raise ValueError(f"area must be (({lowest}), ({highest}))")
    return corners[0], corners[1]


def box_around(places: Array) -> tuple[Array, Array]:
    """A box round some sensors. Along a line of them, it reaches out to both sides."""
    centre = (places.min(axis=0) + places.max(axis=0)) / 2
    extent = np.ptp(places, axis=0)
    is_spread_out = extent > extent.max() / _LINE_ASPECT
    half = np.where(is_spread_out, _REACH * extent, extent.max() / 2 or _REACH_OF_ONE)
    return centre - half, centre + half
