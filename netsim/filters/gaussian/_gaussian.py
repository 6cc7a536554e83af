"""What all Gaussian filters share: how they set up and call the compiled recursions."""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Iterator

import numpy as np
from pydantic import Field, PositiveFloat

from ..._numerics import Affine, Array, Equation, Indices
from ...models import Model, Readings, Steps
from .._area import UNBOUNDED, truncated
from .._base import InitialBelief
from .._bayes import BayesFilter, Track
from .._jobs import Jobs
from ..static import widest_prediction
from ._beliefs import FIRST_TALLY, GaussianBelief, belief_from, beliefs_in, store
from ._linearise import empty_linearisation
from ._passes import ForwardPass, Passes
from ._recursions import (
    LOG_LIKELIHOOD,
    NIS,
    READINGS,
    Options,
    empty_table,
    predictor_for,
    smooth_in_place,
)
from ._rules import TANGENT, Rule
from ._single_steps import SingleSteps, reusable
from ._update import empty_joint

_NEVER_RECOVER = np.zeros((0, 0))


class _Kept(threading.local):
    """Each living filter's `SingleSteps` by the filter's id.

    They are work space, so threads cannot share them, and copies of a filter must not.
    """

    def __init__(self) -> None:
        self.single_steps: dict[int, SingleSteps] = {}


_kept = _Kept()


class _GaussianFilter(BayesFilter[GaussianBelief]):
    """A subclass chooses the `_rule` by which a line is fitted to f and to h."""

    gaussian = True

    gate: PositiveFloat | None = Field(
        default=None,
        description="Ignore a reading this many standard deviations from its prediction",
    )

    def _rule(self, equation: Equation, size: int) -> Rule:
        """The rule for a function that is not linear, of `size` states and noise inputs."""
        return TANGENT

    def _iterations(self) -> int:
        return 1

    def _equations(self, steps: Steps) -> tuple[Equation, Equation, Steps]:
        """The transition, the measurement, and the steps with readings that fit the latter."""
        model = self._model()
        return model.transition(steps), model.observation(steps), steps

    def _takes_readings_as_they_are(self) -> bool:
        """Whether `_equations` gives the model's own."""
        return type(self)._equations is _GaussianFilter._equations

    def start(self, prior: InitialBelief | None = None, time: float = 0.0) -> GaussianBelief:
        prior = self._model().checked(prior)
        return belief_from(float(time), prior.mean, prior.covariance, FIRST_TALLY, None)

    def _step_to(self, belief: GaussianBelief, time: float, readings: Readings) -> GaussianBelief:
        model = self._model()
        model.checked(belief)
        single_steps = _kept.single_steps.get(id(self))
        if single_steps is None or single_steps.most_readings < len(readings.values):
            if not (model.steps_alike and self._takes_readings_as_they_are()):
                return super()._step_to(belief, time, readings)
            single_steps = self._new_single_steps(Steps.single(time, belief.time, readings, 0))
        transition = model.transition_over(time - belief.time, time)
        return single_steps.take(belief, time, transition, readings)

    def _new_single_steps(self, first: Steps) -> SingleSteps:
        """Kept for as long as the filter lives, or until a step has more readings than `first`."""
        transition, observation, _ = self._equations(first)
        own = first._replace(channels=first.channels.copy(), values=first.values.copy())
        kept = _kept.single_steps
        if id(self) not in kept:
            weakref.finalize(self, kept.pop, id(self))
        kept[id(self)] = SingleSteps(self._forward_pass(reusable(transition), observation, own))
        return kept[id(self)]

    def _run(self, belief: GaussianBelief, steps: Steps) -> GaussianBelief:
        table = empty_table(1, len(self._model().checked(belief).mean))
        store(belief, table, 0)
        in_place = np.zeros((len(steps.gaps), 2), np.int64)
        self._passes(steps).forward(table, in_place, 0)
        return next(beliefs_in(table, [steps.times.item(-1)], self._box()))

    def _run_batch(self, jobs: Jobs, steps: Steps, bounds: Indices) -> Iterator[GaussianBelief]:
        """All in one compiled call. Job j has row j; the beliefs from earlier come after those."""
        count = len(jobs.sources)
        source_rows = jobs.sources - jobs.first
        from_earlier = np.flatnonzero(source_rows < 0).tolist()
        table = empty_table(count + len(from_earlier), len(self._model().prior.mean))
        for row, job in enumerate(from_earlier, count):
            store(jobs.beliefs[jobs.sources[job]], table, row)
            source_rows[job] = row
        # A job's first step goes from its source to its own row, and the others stay in that.
        rows = np.arange(count).repeat(2 * np.diff(bounds)).reshape(-1, 2)
        rows[bounds[:-1], 0] = source_rows
        self._passes(steps).forward(table, rows, 0)
        return beliefs_in(table, steps.times[bounds[1:] - 1].tolist(), self._box())

    def _track(self, steps: Steps, smooth: bool) -> Track:
        start = self.start()
        table = empty_table(len(steps.gaps), len(start.mean))
        store(start, table, 0)
        passes = self._passes(steps)
        rows = np.arange(len(steps.gaps))
        passes.forward(table, np.column_stack([np.maximum(rows - 1, 0), rows]), 0)
        means, covariances, tallies = table
        if smooth:
            smooth_in_place(passes.predictor, steps.gaps, means, covariances)
        nis = np.where(tallies[:, READINGS] > 0, tallies[:, NIS], np.nan)
        moments = truncated(means, covariances, self._box())
        return Track(steps.times, *moments, float(tallies[-1, LOG_LIKELIHOOD]), nis=nis)

    def _passes(self, steps: Steps) -> Passes:
        """Set up the model and the work space for these steps, once."""
        forward_pass = self._forward_pass(*self._equations(steps))
        return Passes(forward_pass.run, forward_pass.predictor)

    def _forward_pass(
        self, transition: Equation, observation: Equation, steps: Steps
    ) -> ForwardPass:
        states = len(self._model().prior.mean)
        most_readings = int((steps.starts[1:] - steps.starts[:-1]).max())
        rule = self._rule_for(observation, states)
        line = empty_linearisation(observation, rule, states, most_readings)
        return ForwardPass(
            predictor_for(transition, self._rule_for(transition, states), states),
            observation,
            line,
            empty_joint(observation, line),
            (steps.gaps, steps.starts, steps.channels, steps.values),
            self._options(observation),
        )

    def _options(self, observation: Equation) -> Options:
        model = self._model()
        anywhere = search_box = _NEVER_RECOVER
        if self.recover:
            anywhere = np.vstack([model.anywhere.covariance, model.anywhere.mean])
            area = model.search_area
            search_box = UNBOUNDED if area is None else model.over_leading_states(area)
        nonlinear = not isinstance(observation.function, Affine)
        return Options(
            iterations=self._iterations(),
            gate=self.gate or math.inf,
            box=self._box(),
            anywhere=anywhere,
            search_box=search_box,
            nonlinear=nonlinear,
            widest=widest_prediction(model.spacing) if nonlinear else math.inf,
        )

    def _rule_for(self, equation: Equation, states: int) -> Rule:
        # Every rule is exact for a straight line, and the tangent is the cheapest.
        if isinstance(equation.function, Affine):
            return TANGENT
        return self._rule(equation, states + equation.inner.shape[1])


def smooth_estimates(
    model: Model, times: Array, means: Array, covariances: Array
) -> tuple[Array, Array]:
    """Smooth any filter's estimates by the Rauch-Tung-Striebel recursion on their moments.

    This is exact for a Kalman filter whose readings fall on `times`. Otherwise it treats the
    readings since one estimate as if they bore on the next alone, which suits short gaps.
    """
    steps = Steps.coasting(np.array(times, float), 0.0, 0)
    means = np.array(means, order="C")
    covariances = np.array(covariances, order="C")
    predictor = predictor_for(model.transition(steps), TANGENT, means.shape[1])
    smooth_in_place(predictor, steps.gaps, means, covariances)
    return means, covariances
