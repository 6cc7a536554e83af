"""The interface that the built-in filters share: a whole series, or step by step."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from .._core import warn
from .._numerics import Array, Indices, as_finite, as_floats, as_seconds
from ..models import (
    NO_CONTROLS,
    NO_READINGS,
    Measurement,
    Motion,
    Readings,
    Steps,
    same_instant,
    steps_from_readings,
    steps_from_rows,
)
from ._area import UNBOUNDED
from ._base import Filter, Moments
from ._jobs import NO_GAP, Jobs, steps_of
from ._whole_steps import in_whole_steps

CALENDAR = 1e8
"""Seconds, or three years. A first time beyond this is a date, and not a duration."""
_FEW_READINGS = 32  # which Python goes through faster than NumPy can be called
_FEWEST_BATCHED = 3  # jobs; fewer do not repay the work of laying out a batch


@dataclass(frozen=True, eq=False)
class Track:
    """A filter's or smoother's output, for k rows of readings and n states.

    Attributes:
        times: In seconds, ascending; (k,).
        means: (k, n).
        covariances: (k, n, n).
        log_likelihood: ln p(all readings), under the model.
        nis: Gaussian filters: the normalised innovation squared, which is χ² with one degree of
            freedom per reading; (k,).
        n_eff: Particle filters: 1 / Σw² after the update; (k,).
        resampled: Particle filters: whether that called for resampling; (k,).
        probabilities: The IMM: that of each mode; (k, modes).
    """

    times: Array
    means: Array
    covariances: Array
    log_likelihood: float
    nis: Array | None = None
    n_eff: Array | None = None
    resampled: np.ndarray | None = None
    probabilities: Array | None = None


class Dated(Moments, Protocol):
    """A belief that knows its time in seconds, and how many predictions led to it."""

    @property
    def time(self) -> float: ...

    @property
    def steps(self) -> int: ...


Belief = TypeVar("Belief", bound=Dated)


class BayesFilter(Filter, Generic[Belief]):
    """A filter with `filter`, `smooth`, `step`, `predict` and `update`.

    Each of those checks its input and lays it out as `Steps`. A subclass then only has to take a
    belief through steps (`_stepper` or `_run`), and to collect a whole series (`_track`).
    """

    recover: bool = Field(
        default=False,
        description="Search afresh when readings keep contradicting it, or after a long silence",
    )
    inside: bool | None = Field(
        default=None,
        description="The target is known to stay in the area. In a scenario the default is "
        "true for a recording or `random_waypoint`",
    )

    def check_problem(self, motion: Motion, measurements: Sequence[Measurement]) -> None:
        if self.inside and not motion.state_space.position:
            raise ValueError("inside needs a target with a position: states named x and y")

    def _box(self) -> Array:
        """The lowest and the highest values of the leading states; size 0 if none."""
        if not self.inside:
            return UNBOUNDED
        if (area := self._model().area) is None:
            raise ValueError("inside needs a model with an area, and so a target with a position")
        return self._model().over_leading_states(area)

    def _stepper(self, steps: Steps) -> Callable[[Belief, range], Belief]:
        """A function that takes a belief through some of these steps."""
        raise NotImplementedError

    def _run(self, belief: Belief, steps: Steps) -> Belief:
        """The belief after all of these steps."""
        return self._stepper(steps)(belief, range(len(steps.gaps)))

    def _predictions_a_gap(self) -> int | None:
        """The most that a model in whole steps needs. None is one for every step."""
        return 1 if self._model().leaps else None

    def _across(self, belief: Belief, steps: Steps) -> Belief:
        """As `_run`, for gaps that may hold any number of the model's own steps."""
        model = self._model()
        if model.step and (steps.gaps != model.step).any():
            steps = in_whole_steps(steps, model, self._predictions_a_gap())[0]
        return self._run(belief, steps)

    def _step_to(self, belief: Belief, time: float, readings: Readings) -> Belief:
        """As `_across`, for one step whose readings have been checked."""
        return self._across(belief, Steps.single(time, belief.time, readings, belief.steps))

    def _track_across(self, steps: Steps, smooth: bool) -> Track:
        """As `_track`, likewise. For a model that was given no step, each row is one."""
        model = self._model()
        if not (model.step and model.timed) or (steps.gaps == model.step).all():
            return self._track(steps, smooth)
        split, rows = in_whole_steps(steps, model, self._predictions_a_gap())
        track = self._track(split, smooth)
        columns: dict[str, Any] = {
            name: value[rows] for name, value in vars(track).items() if np.ndim(value)
        }
        return replace(track, **columns)

    def run_jobs(self, jobs: Jobs) -> Iterator[Belief]:
        """The model is set up once for all jobs, unless a subclass has its own way to do one."""
        is_few = len(jobs.sources) < _FEWEST_BATCHED
        if is_few or not (self._runs_steps and self._model().takes_batches):
            return super().run_jobs(jobs)
        steps, bounds = steps_of(jobs, self.step_window())
        return self._run_batch(jobs, self._checked(steps), bounds)

    @property
    def _runs_steps(self) -> bool:
        """Whether `advance` and `estimate` only run `Steps`, so that callers may do so instead."""
        own = type(self)
        return own.advance is BayesFilter.advance and own.estimate is BayesFilter.estimate

    def _run_batch(self, jobs: Jobs, steps: Steps, bounds: Indices) -> Iterator[Belief]:
        """Job j has steps bounds[j]:bounds[j + 1]."""
        run = self._stepper(steps)
        firsts = bounds.tolist()
        is_idle = ((np.diff(jobs.starts) == 0) & (steps.gaps[bounds[:-1]] == 0)).tolist()
        for j, source in enumerate(jobs.sources.tolist()):
            belief = jobs.beliefs[source]
            yield belief if is_idle[j] else run(belief, range(firsts[j], firsts[j + 1]))

    @abstractmethod
    def _track(self, steps: Steps, smooth: bool) -> Track:
        """The estimate after each of these steps, starting from the model's prior."""

    def filter(
        self, ys: ArrayLike, times: ArrayLike | None = None, controls: ArrayLike | None = None
    ) -> Track:
        """The estimate after each row of readings. A row is one step: predict, then update.

        Args:
            ys: Shape (steps, outputs), or (steps,) for one output. A data frame will do. NaN and
                other missing entries are left out, and the rest of their row is used.
            times: Of each row, in any order; the track is in time order. Seconds or timedeltas
                count from when the prior holds, and datetimes from the earliest. Default: one
                `step` of the model apart, or else 1, 2, …
            controls: The control inputs, with shape (steps, inputs).
        """
        return self._track_across(self._series(ys, times, controls), smooth=False)

    def smooth(
        self, ys: ArrayLike, times: ArrayLike | None = None, controls: ArrayLike | None = None
    ) -> Track:
        """As `filter`, but each estimate uses the later rows too."""
        return self._track_across(self._series(ys, times, controls), smooth=True)

    def step(
        self,
        belief: Belief,
        y: ArrayLike,
        dt: float | None = None,
        u: ArrayLike | None = None,
        R: ArrayLike | None = None,
    ) -> Belief:
        """Predict, then update with one row of readings. Returns a new belief.

        Args:
            belief: From `start`, or from an earlier step.
            y: Shape (outputs,). NaN entries are missing.
            dt: The time since `belief`, in seconds or as a timedelta. Default: one `step` of
                the model, or else 1.
            u: The control input, (inputs,).
            R: This row's own noise, in place of the model's: a covariance of shape
                (outputs, outputs), a variance for each output, or one variance for all.
        """
        if dt is not None:
            self._check_timed("dt")
            dt = float(as_seconds("dt", dt))
            if not 0 <= dt < np.inf:
                raise ValueError(f"dt must be finite and not negative, but is {dt}")
        time = belief.time + ((self._model().step or 1.0) if dt is None else dt)
        controls = self._controls("u", None if u is None else [u], 1)
        return self._with_noise(R)._one_step(belief, y, time, controls)

    def predict(
        self, belief: Belief, dt: float | None = None, u: ArrayLike | None = None
    ) -> Belief:
        """As `step`, with no readings."""
        return self.step(belief, np.full(self._model().outputs, np.nan), dt, u)

    def update(self, belief: Belief, y: ArrayLike, R: ArrayLike | None = None) -> Belief:
        """As `step`, with no time passing."""
        return self._with_noise(R)._one_step(belief, y, belief.time, NO_CONTROLS)

    def advance(self, belief: Belief, readings: Readings) -> Belief:
        if not len(readings.times):
            return belief
        window = self.step_window()
        if not window and self._are_one_plain_step(readings, belief.time):
            return self._step_to(belief, readings.times.item(0), readings)
        steps = steps_from_readings(readings, belief.time, belief.steps, window)
        return self._across(belief, self._checked(steps))

    def estimate(self, belief: Belief, time: float) -> Belief:
        if time - belief.time < NO_GAP:
            return belief
        return self._step_to(belief, float(time), NO_READINGS)

    def _are_one_plain_step(self, readings: Readings, since: float) -> bool:
        """Whether they are few, share one time, and would pass `_checked`."""
        if len(readings.times) > _FEW_READINGS:
            return False
        times = readings.times.tolist()
        if times[0] < since or times.count(times[0]) < len(times):
            return False
        outputs = self._model().outputs
        for channel in readings.channels.tolist():  # noqa: SIM110, a generator costs more
            if not 0 <= channel < outputs:
                return False
        return True

    def _checked(self, steps: Steps) -> Steps:
        goes_back = np.count_nonzero(steps.gaps < 0.0)  # which is rare, and quick to rule out
        if goes_back and (steps.gaps < -2 * same_instant(steps.times)).any():
            raise ValueError("readings must be in time order, and no older than the belief")
        # Seen as unsigned, a negative number is too large as well.
        if np.count_nonzero(steps.channels.view(np.uint64) >= self._model().outputs):
            raise ValueError(f"readings.channels must lie in 0 … {self._model().outputs - 1}")
        return steps

    def _with_noise(self, R: ArrayLike | None) -> Self:
        return self if R is None else self.on(self._model().with_noise(R))

    def _one_step(self, belief: Belief, y: ArrayLike, time: float, controls: Array) -> Belief:
        rows = self._rows("y", as_floats("y", y).reshape(1, -1))
        times = np.array([time], dtype=float)
        steps = steps_from_rows(rows, times, belief.time, controls, belief.steps)
        if self._model().steps_alike:
            readings = Readings(times.repeat(len(steps.values)), steps.channels, steps.values)
            return self._step_to(belief, float(time), readings)
        return self._across(belief, steps) if self._model().timed else self._run(belief, steps)

    def _series(self, ys: ArrayLike, times: ArrayLike | None, controls: ArrayLike | None) -> Steps:
        rows = self._rows("ys", as_floats("ys", ys))
        inputs = self._controls("controls", controls, len(rows))
        if times is None:
            ticks = np.arange(1.0, len(rows) + 1) * (self._model().step or 1.0)
            return steps_from_rows(rows, ticks, 0.0, inputs, 0)
        self._check_timed("times")
        stamps = as_finite("times", as_seconds("times", times, from_first=True))
        if stamps.shape != (len(rows),):
            raise ValueError(f"times must have shape ({len(rows)},), but has shape {stamps.shape}")
        if (earliest := stamps.min()) < 0:
            raise ValueError("times must not be negative, since the prior holds at time 0")
        if earliest > CALENDAR and earliest > 10 * np.ptp(stamps):
            warn(
                f"times start at {earliest:.3g} s, so long after the prior that it is lost; "
                "subtract the first, or pass datetimes"
            )
        if (stamps[1:] < stamps[:-1]).any():
            if self._model().stacked:
                raise ValueError("times must be in order when a matrix is given for every step")
            order = stamps.argsort(kind="stable")
            rows = rows[order]
            stamps = stamps[order]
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
                "give it a step, make F or Q a function of dt, or give f a parameter named dt"
            )
