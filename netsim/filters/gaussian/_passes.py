"""The compiled forward pass, with what it leaves to Python: predictions too wide for a line."""

from collections.abc import Callable
from typing import NamedTuple

from ..._numerics import Array, Equation, Indices
from .._recovery import updated_mean_nis
from ..static import Evidence, Fix, fresh_fix, is_nearly_straight
from ._linearise import Linearisation
from ._recursions import (
    LAST_VARIANCE,
    LOG_LIKELIHOOD,
    MEAN_NIS,
    NIS,
    READINGS,
    BeliefTable,
    Options,
    Predictor,
    forward,
)
from ._update import Joint


class Passes(NamedTuple):
    """A Gaussian filter, set up for one run of steps."""

    forward: Callable[[BeliefTable, Indices, int], None]  # as `ForwardPass.run`
    predictor: Predictor  # for the backward pass


class ForwardPass(NamedTuple):
    """The arguments of `forward` that stay the same over a run of steps."""

    predictor: Predictor
    observation: Equation
    line: Linearisation
    joint: Joint
    steps: tuple[Array, Indices, Indices, Array]  # the gaps, starts, channels and values of `Steps`
    options: Options

    def run(self, table: BeliefTable, rows: Indices, first: int) -> None:
        """Step first + k takes the belief in row rows[k, 0] of the table to row rows[k, 1]."""
        self.finish(table, rows, first, done=forward(*self, table, rows, first, False))

    def finish(self, table: BeliefTable, rows: Indices, first: int, done: int) -> None:
        """Go on after `forward` has stopped at a wide prediction, with `done` steps behind it."""
        _, starts, channels, values = self.steps
        box = self.options.box
        while done < len(rows):
            step = first + done
            row = rows[done, 1]
            own = slice(starts[step], starts[step + 1])
            evidence = Evidence(self.observation, step, channels[own], values[own])
            prediction = table.means[row], table.covariances[row]
            takes_a_line = is_nearly_straight(*prediction, evidence)
            if not takes_a_line:
                _store_fix(fresh_fix(*prediction, evidence, box), evidence, box, table, row)
                done += 1
            if done < len(rows):
                done += forward(*self, table, rows[done:], first + done, takes_a_line)


def _store_fix(fix: Fix, evidence: Evidence, box: Array, table: BeliefTable, row: int) -> None:
    """Finish a step as `forward` does after an update of its own."""
    table.means[row] = fix.mean
    table.covariances[row] = fix.covariance
    if box.size:
        position = table.means[row, : box.shape[1]]
        position.clip(*box, out=position)
    tally = table.tallies[row]
    tally[LOG_LIKELIHOOD] += fix.log_likelihood
    tally[LAST_VARIANCE] = fix.covariance.diagonal()[: evidence.equation.reads].sum()
    if heard := len(evidence.heard().values):
        tally[NIS] += heard * fix.misfit
        tally[READINGS] += heard
        tally[MEAN_NIS] = updated_mean_nis(tally[MEAN_NIS], fix.misfit)
