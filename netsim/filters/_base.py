"""What a filter is: a map from (belief, readings) to a new belief, which hides no state."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from .._core import Part
from .._numerics import Array, as_finite, as_floats
from ..models import NO_CONTROLS, Model, Readings, Steps, steps_from_readings, steps_from_rows
from ._area import UNBOUNDED


class Moments(Protocol):
    @property
    def mean(self) -> Array: ...

    @property
    def covariance(self) -> Array: ...


class Prior(Moments, Protocol):
    def sample(self, count: int, rng: np.random.Generator) -> Array: ...


class Filter(Part):
    """Subclass this with `start`, `advance` and `estimate` to run your own filter in a scenario.

    A belief may be any object, but must never be changed: late readings are handled by going back
    to an earlier one. In a scenario, leave `model` out; the fusion center supplies it.
    """

    tag = "kind"
    multimodal: ClassVar[bool] = False
    """Whether a belief can hold several places at once, such as a ring or a mirror image."""

    model: SkipJsonSchema[Model | None] = Field(
        default=None, exclude=True, repr=False, kw_only=False
    )

    def __init__(self, model: Model | None = None, **settings: Any) -> None:
        super().__init__(**settings, **({} if model is None else {"model": model}))

    @abstractmethod
    def start(self, prior: Prior | None = None, time: float = 0.0) -> Any:
        """The belief at `time`, before any reading. The default prior is the model's."""

    @abstractmethod
    def advance(self, belief: Any, readings: Readings) -> Any:
        """The belief after `readings`, which are in time order and no older than `belief`."""

    @abstractmethod
    def estimate(self, belief: Any, time: float) -> Moments:
        """Anything with the `mean` and `covariance` of the state at `time`."""

    def is_searching(self, belief: Any) -> bool:
        """Whether the filter has yet to find the target, so that its estimate is only a guess."""
        return False

    def on(self, model: Model) -> Self:
        """The same settings, on another model."""
        return self.model_copy(update={"model": model})

    def _model(self) -> Model:
        if self.model is None:
            raise ValueError(f"model is missing: write {type(self).__name__}(model, ...)")
        return self.model


@dataclass(frozen=True, eq=False)
class Track:
    """A filter's or smoother's output, with one entry per row of readings."""

    times: Array
    means: Array
    covariances: Array
    log_likelihood: float
    nis: Array | None = None  # Gaussian filters; χ² with one degree of freedom per reading
    n_eff: Array | None = None  # particle filters; 1 / Σw² after the update
    resampled: np.ndarray | None = None  # particle filters; whether that called for resampling


class Dated(Moments, Protocol):
    @property
    def time(self) -> float: ...

    @property
    def steps(self) -> int: ...


Belief = TypeVar("Belief", bound=Dated)


class BayesFilter(Filter, Generic[Belief]):
    """The interface that the built-in filters share: a whole series, or step by step."""

    recover: bool = Field(
        default=False, description="Search afresh when readings keep contradicting it"
    )
    inside: bool | None = Field(
        default=None,
        description="The target is known to stay in the area. In a scenario the default is "
        "true for a recording or `random_waypoint`",
    )

    def _box(self) -> Array:
        """The lowest and the highest corner that the target keeps within; size 0 if none."""
        if not self.inside:
            return UNBOUNDED
        if (area := self._model().area) is None:
            raise ValueError("inside needs a model with an area")
        return np.array(area)

    @abstractmethod
    def _run(self, belief: Belief, steps: Steps) -> Belief: ...

    @abstractmethod
    def _track(self, steps: Steps, smooth: bool) -> Track: ...

    def filter(
        self, ys: ArrayLike, times: ArrayLike | None = None, controls: ArrayLike | None = None
    ) -> Track:
        """Each row of `ys` is one step: predict, then update. NaN entries are missing.

        The prior holds at time 0, and `times` default to 1, 2, 3, … Rows may come in any order
        of time; the track is in time order. `controls` has one row per step.
        """
        return self._track(self._series(ys, times, controls), smooth=False)

    def smooth(
        self, ys: ArrayLike, times: ArrayLike | None = None, controls: ArrayLike | None = None
    ) -> Track:
        """As `filter`, but each estimate uses the later rows too."""
        return self._track(self._series(ys, times, controls), smooth=True)

    def step(
        self, belief: Belief, y: ArrayLike, dt: float | None = None, u: ArrayLike | None = None
    ) -> Belief:
        """Predict, then update with one row of readings."""
        if dt is not None:
            self._check_timed("dt")
            if not 0 <= dt < np.inf:
                raise ValueError(f"dt must be finite and not negative, but is {dt}")
        time = belief.time + (1.0 if dt is None else dt)
        controls = self._controls("u", None if u is None else [u], 1)
        return self._one_step(belief, y, time, controls)

    def predict(
        self, belief: Belief, dt: float | None = None, u: ArrayLike | None = None
    ) -> Belief:
        return self.step(belief, np.full(self._model().outputs, np.nan), dt, u)

    def update(self, belief: Belief, y: ArrayLike) -> Belief:
        return self._one_step(belief, y, belief.time, NO_CONTROLS)

    def advance(self, belief: Belief, readings: Readings) -> Belief:
        if not len(readings):
            return belief
        steps = steps_from_readings(readings, belief.time, belief.steps)
        if steps.gaps.min() < -1e-9:
            raise ValueError("readings must be in time order, and no older than the belief")
        if readings.channels.view(np.uint64).max() >= self._model().outputs:
            raise ValueError(f"readings.channels must lie in 0 … {self._model().outputs - 1}")
        return self._run(belief, steps)

    def estimate(self, belief: Belief, time: float) -> Belief:
        if time - belief.time < 1e-9:
            return belief
        return self._run(belief, Steps.coasting(np.array([time], float), belief.time, belief.steps))

    def _one_step(self, belief: Belief, y: ArrayLike, time: float, controls: Array) -> Belief:
        rows = self._rows("y", as_floats("y", y).reshape(1, -1))
        times = np.array([time], dtype=float)
        return self._run(belief, steps_from_rows(rows, times, belief.time, controls, belief.steps))

    def _series(self, ys: ArrayLike, times: ArrayLike | None, controls: ArrayLike | None) -> Steps:
        rows = self._rows("ys", as_floats("ys", ys))
        inputs = self._controls("controls", controls, len(rows))
        if times is None:
            return steps_from_rows(rows, np.arange(1.0, len(rows) + 1), 0.0, inputs, 0)
        self._check_timed("times")
        stamps = as_finite("times", times)
        if stamps.shape != (len(rows),):
            raise ValueError(f"times must have shape ({len(rows)},), but has shape {stamps.shape}")
        if stamps.min() < 0:
            raise ValueError("times must not be negative, since the prior holds at time 0")
        if (stamps[1:] < stamps[:-1]).any():
            if self._model().stacked:
                raise ValueError("times must be in order when a matrix is given for every step")
            order = stamps.argsort(kind="stable")
            rows, stamps = rows[order], stamps[order]
            inputs = inputs[order] if inputs.size else inputs
        return steps_from_rows(rows, stamps, 0.0, inputs, 0)

    def _rows(self, name: str, rows: Array) -> Array:
        model = self._model()
        if rows.ndim == 1 and model.outputs == 1:
            rows = rows[:, None]
        if rows.ndim != 2 or rows.shape[1] != model.outputs or not len(rows):
            raise ValueError(
                f"{name} must have {model.outputs} readings a step and at least one step, "
                f"but has shape {rows.shape}"
            )
        infinite = np.isinf(rows)
        if infinite.any() and (not model.censored or (rows[infinite] > 0).any()):
            row = np.argwhere(infinite)[0, 0]
            raise ValueError(f"{name} holds infinity in row {row}; mark missing readings with NaN")
        return rows

    def _controls(self, name: str, controls: Any, count: int) -> Array:
        if self._model().controlled != (controls is not None):
            state = "takes no control input" if controls is not None else "needs a control input"
            raise ValueError(f"{name}: the model {state}")
        if controls is None:
            return NO_CONTROLS
        inputs = as_finite(name, controls)
        if inputs.ndim not in (1, 2) or len(inputs) != count:
            raise ValueError(f"{name} must have {count} rows, but has shape {inputs.shape}")
        return inputs.reshape(count, -1)

    def _check_timed(self, name: str) -> None:
        if not self._model().timed:
            raise ValueError(
                f"{name} was given, but the model does not depend on time; "
                "make F or Q a function of dt, or give f a parameter named dt"
            )
