"""How a target moves. One object draws the true path and tells the filters what to expect."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, PositiveInt, PrivateAttr, model_validator

from ..._core import Number, Part, Positive, key_error, listing, suggestion, warn
from ..._numerics import (
    ABSENT,
    Affine,
    Array,
    Equation,
    Function,
    UserFunction,
    affine_form,
    as_covariances,
    as_finite,
    iterate,
    roots_of,
    values_at,
)
from .._gaussian import Gaussian
from .._state_space import VELOCITIES, StateSpace, check_names, default_names, state_space
from ._beacon import Beacon
from ._paths import Path, Trajectory, check_precision, through_grid
from ._scale import Scale

_Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
]


class Motion(Part):
    """How a target moves. Subclass this with `move` and `covariance` to add a motion of your own.

    Set `states` to the names of the states. Those named x, y and any z are the position, in
    metres, and vx, vy and vz are its velocity; a plant need have neither. `states` may instead be
    a count: the state then starts with the position and the velocity, as far as they fit.
    Times are in seconds.
    """

    tag = "motion"
    states: ClassVar[Any] = 4
    vectorized: ClassVar[bool] = False
    """Whether `move` takes a row for each of many states, which is much faster."""
    is_linear: ClassVar[bool] = False
    """Whether `move` has the form F x + b. The KF and the bound need that, and it runs compiled."""
    _by_gap_alone: ClassVar[bool] = False  # whether equal gaps have one transition at all times
    moves_by_its_velocity: ClassVar[bool] = False
    """Whether it goes nearly straight on over a short time, so that readings can share a step."""
    grid_points_a_sample: ClassVar[int] = 20
    """Between grid points a path is smoother than its noise. With this many, no filter can tell."""

    count: PositiveInt = Field(default=1, description="Number of tags, each with its own path")
    beacon: Beacon | None = Field(
        default=None, description="The tags beep, and that is when sensors that listen sample"
    )
    dimensions: Literal[2, 3] = Field(
        default=2, description="With 3, the target moves in z too, and `area` has three entries"
    )
    start: tuple[Number, ...] | None = Field(
        default=None,
        description="Position at time 0, or the whole state. "
        "Default: drawn from the prior, else from the area",
    )
    velocity: tuple[Number, ...] | None = Field(
        default=None, description="Velocity at time 0. Default: drawn with the start, else zero"
    )
    height: Number | None = Field(
        default=None, description="The target's z. Default: the calibration's, else 0"
    )
    step: Positive = Field(
        default=0.05, description="Spacing of the grid that the path is drawn on"
    )
    scored: _Names | None = Field(
        default=None,
        min_length=1,
        description="The states that `error` and `nees` cover. Default: the position, else all",
    )

    _scale: Scale | None = PrivateAttr(None)  # None until the site is known

    def move(self, state: Array, dt: float) -> ArrayLike:
        """The expected state after `dt` seconds, with the shape of `state`."""
        raise NotImplementedError(f"{type(self).__name__} must define move(state, dt)")

    def covariance(self, dt: float) -> ArrayLike:
        """The covariance of the noise added over `dt` seconds, with shape (states, states)."""
        raise NotImplementedError(f"{type(self).__name__} must define covariance(dt)")

    def assumed(self) -> Motion:
        """The motion that filters use for this target."""
        return self

    # The states

    def state_names(self) -> tuple[str, ...]:
        """A name for each state."""
        if isinstance(self.states, int):
            return default_names(self.states, self.dimensions)
        return (self.states,) if isinstance(self.states, str) else tuple(self.states)

    @property
    def state_space(self) -> StateSpace:
        """The states' names, and the indices of the position, the velocity and those scored."""
        return state_space(self.state_names(), self.scored)

    def kinematics(self, states: Array) -> Array:
        """Rows of the position and the velocity, (x, y, vx, vy) in the plane, from rows of states.

        If the velocity is no state, it is the setting `velocity`, or zero.
        """
        space = self.state_space
        if space.velocity:
            return states[:, space.position + space.velocity]
        known = np.broadcast_to(self.velocity or 0.0, (len(states), space.dimensions))
        return np.hstack([states[:, space.position], known])

    def state_columns(self, states: Array, kinematics: Array | None = None) -> dict[str, Array]:
        """Rows of states as the columns of a frame. A tag that counts its states has a velocity."""
        space = self.state_space
        columns = dict(zip(space.names, states.T, strict=True))
        if isinstance(self.states, int) and not space.velocity:
            rows = self.kinematics(states) if kinematics is None else kinematics
            columns |= zip(VELOCITIES, rows[:, space.dimensions :].T, strict=False)
        return columns

    def at_position(self, mean: Array, covariance: Array) -> Gaussian:
        """A belief about the whole state from one about the position alone."""
        space = self.state_space
        whole = np.zeros(space.size)
        whole[space.position] = mean
        spread = np.eye(space.size) * self.scale.speed**2  # the other states count as velocities
        spread[np.ix_(space.position, space.position)] = covariance
        return Gaussian(whole, spread)

    @property
    def needs_prior(self) -> bool:
        """Whether it has states that no guess from an area and a speed can cover."""
        space = self.state_space
        if isinstance(self.states, int):
            return not space.position
        return space.size > len(space.position + space.velocity)

    @model_validator(mode="after")
    def _settings_fit_the_states(self) -> Self:
        names = self.state_names()
        try:
            check_names(names)
        except ValueError as error:
            raise key_error("states", str(error)) from None
        for name in self.scored or ():
            if name not in names:
                raise key_error("scored", f"no state is named {name}; {suggestion(name, names)}")
        space = self.state_space
        if self.dimensions == 3 and space.dimensions != 3:
            raise key_error("dimensions", f"this motion has no z; its states are {listing(names)}")
        position = [names[i] for i in space.position]
        if self.start is not None and len(self.start) not in (space.size, len(position) or None):
            wanted = f"the position ({listing(position)}) or " if position else ""
            raise key_error("start", f"must be {wanted}the whole state ({listing(names)})")
        if self.velocity is not None and position and len(self.velocity) != len(position):
            raise key_error("velocity", f"needs an entry for each of {listing(position)}")
        return self

    def inapplicable(self) -> dict[str, str]:
        space = state_space(self.state_names(), None)  # `scored` may be yet to be checked
        keys = {}
        if space.dimensions != 2:
            keys["height"] = "a target whose z is a state, or that has no position"
        if not (space.velocity or (space.position and isinstance(self.states, int))):
            keys["velocity"] = "a target with no states named vx and vy"
        return keys

    # The scale of its defaults

    @property
    def scale(self) -> Scale:
        """The speed and the time that its defaults, and those of its filters, are measured in."""
        speed = self._known_speed()
        return self._scale or (Scale(speed) if speed else Scale())

    def on_site(self, extent: float, period: float | None = None) -> Self:
        """The same motion, with the `scale` of a site `extent` metres wide.

        `period` is the time between one sensor's readings, in seconds, if it is known.
        """
        if speed := self._known_speed():
            return self.with_scale(Scale.of_speed(speed, self._roams(extent), period))
        if period:
            return self.with_scale(Scale.guessed(self._rough_speed(extent), extent, period))
        return self

    def with_scale(self, scale: Scale | None) -> Self:
        """A copy with this `scale`. None leaves it to be found from the site."""
        scaled = self.model_copy()
        scaled._scale = scale
        return scaled

    @property
    def stated_speed(self) -> float:
        """The RMS speed that filters which assume it settle at, in m/s; 0 if there is none."""
        return 0.0

    def _known_speed(self) -> float:
        """The typical speed in m/s that its settings state; 0 if they state none."""
        return 0.0

    def _rough_speed(self, extent: float) -> float:
        """The order of the speed that its settings imply on such a site; 0 if they imply none."""
        return math.hypot(*self.velocity or ())

    def _roams(self, extent: float) -> float:
        """The metres across which it moves, on such a site."""
        return extent

    @property
    def grid_step(self) -> float:
        """The seconds between the points that its path is drawn at."""
        return self.step

    def for_sampling(self, period: float) -> Self:
        """The same motion, with a default `step` that suits samples `period` seconds apart."""
        if isinstance(self.states, int) and self.state_space.position:
            return self  # a tag keeps its path whatever the sampling
        return self._with_defaults(step=period / self.grid_points_a_sample)

    # What filters compute with

    @property
    def is_compiled(self) -> bool:
        """Whether filters can move it without calling Python at every step."""
        return self.is_linear

    def transition(self, gaps: Array, first_step: int = 0, ends: Array | None = None) -> Equation:
        """The state equation over each of `gaps`, in seconds.

        Args:
            gaps: The length of each step.
            first_step: How many steps came before, for messages if `ends` is not given.
            ends: The time at which each gap ends. Default: each starts at time 0.
        """
        size = self.state_space.size
        if not self.is_linear:  # a step of no length is skipped, so need not be defined
            gaps = np.where(gaps > 0, gaps, gaps.max() or self.step)
        distinct, which = np.unique(gaps, return_inverse=True)
        name = f"{type(self).__name__}.covariance"
        matrices = [np.atleast_2d(self.covariance(dt)) for dt in distinct]
        noise = as_covariances(name, matrices, size)[which]
        function: Function
        if self.is_linear:
            moves = self._moves(distinct, None)
            F, offsets = zip(*(affine_form(moves, k) for k in range(len(distinct))), strict=True)
            function = Affine(np.array(F)[which], np.array(offsets)[which])
        else:
            function = replace(self._moves(gaps, first_step), times=ends).compiled()
        return Equation(function, np.zeros((1, size)), noise, ABSENT, size)

    def _moves(self, gaps: Array, first_step: int | None) -> UserFunction:
        """`move` over each of `gaps`, with its results checked."""
        size = self.state_space.size
        move = self._move_columns if self.vectorized else self.move
        name = f"{type(self).__name__}.move"
        return UserFunction(name, move, None, size, size, self.vectorized, first_step, {"dt": gaps})

    def _move_columns(self, states: Array, dt: float) -> Array:
        return np.asarray(self.move(states.T, dt)).T

    # The true path

    def path(
        self, state: Array, duration: float, area: tuple[Array, Array], rng: np.random.Generator
    ) -> Path:
        """Draw a path from `state`. Its grid does not depend on when anyone looks at it."""
        count = math.ceil(duration / self.grid_step) + 1
        states = self._states_on_grid(state, count, rng)
        self._warn_if_timeless(states[1])
        times = np.arange(count + 1, dtype=np.float64) * self.grid_step
        return self._trajectory(through_grid(times, states, self.state_space))

    def _states_on_grid(self, first: Array, count: int, rng: np.random.Generator) -> Array:
        """The first state, and the `count` that follow it a `grid_step` apart."""
        noise = self.transition(np.array([self.grid_step])).covariances
        draws = rng.standard_normal((count, len(first))) @ roots_of(noise)[0].T
        states = np.vstack([first, draws])
        self._accumulate(states)
        times = np.arange(count + 1, dtype=np.float64) * self.grid_step
        check_precision(self.state_names(), times, states, np.sqrt(noise[0].diagonal()))
        return states

    def _accumulate(self, states: Array) -> None:
        """Turn a start followed by noise into the states along the path."""
        if self.is_compiled:
            iterate(self.transition(np.array([self.grid_step])).function, states)
            return
        moves = self._moves(np.full(len(states), self.grid_step), 0)
        for k in range(1, len(states)):
            states[k] += moves.values(k - 1, states[k - 1, :, None])[:, 0]

    def _warn_if_timeless(self, state: Array) -> None:
        """The path takes many short steps where a filter takes one long one, so both need dt."""
        short, long = (np.ravel(self._moved(state, dt * self.grid_step)) for dt in (1, 2))
        if np.array_equal(short, long) and not np.array_equal(short, state):
            warn(
                f"{type(self).__name__}.move makes the same move whatever its dt. The path applies "
                f"it every {self.grid_step:g} s, but a filter only once between two readings. Make "
                'it follow dt, or use motion = "linear" for a plant that moves in whole steps'
            )

    def _moved(self, state: Array, dt: float) -> Array:
        return self._moves(np.array([dt]), None).values(0, state[:, None])

    def _trajectory(self, states: Callable[[Array], Array]) -> Trajectory:
        if not self.state_space.position:
            return Trajectory(states, states)
        return Trajectory(lambda times: self.kinematics(states(times)), states)


class _CompiledMotion(Motion):
    """A motion whose move is written once, in the form that kernels take."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """A subclass with a `move` or a `covariance` of its own is computed from those."""
        super().__pydantic_init_subclass__(**options)
        if "transition" in vars(cls):  # which is told the time, and may depend on it
            cls._by_gap_alone = False
        if "dynamics" in vars(cls) or not vars(cls).keys() & {"move", "covariance"}:
            return
        claims = ("is_linear", "moves_by_its_velocity") if "move" in vars(cls) else ()
        for name in ("transition", "is_compiled", *claims):
            if name not in vars(cls):
                setattr(cls, name, vars(Motion)[name])

    @property
    def is_compiled(self) -> bool:
        return True

    def dynamics(self, gaps: Array) -> tuple[Function, Array]:
        """The expected move, as kernels see it, and the noise covariance for each gap."""
        raise NotImplementedError

    def move(self, state: Array, dt: float) -> Array:
        point = as_finite("state", state)
        size = self.state_space.size
        if point.shape != (size,):
            raise ValueError(f"state must have shape ({size},), not {point.shape}")
        function = self.dynamics(np.array([dt], float))[0]
        return values_at(function, 0, np.arange(size), point[:, None])[:, 0]

    def covariance(self, dt: float) -> Array:
        return np.asarray(self.dynamics(np.array([dt], float))[1][0])

    def transition(self, gaps: Array, first_step: int = 0, ends: Array | None = None) -> Equation:
        function, noise = self.dynamics(gaps)
        size = noise.shape[1]
        return Equation(function, np.zeros((1, size)), noise, ABSENT, size)


class StatesPerAxis:
    """As a motion's `states`: so many for each axis. On the class, it counts those in the plane."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __get__(self, motion: Motion | None, owner: type) -> int:
        return self._count * (2 if motion is None else motion.dimensions)
