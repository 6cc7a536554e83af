"""Running any Gaussian filter as a mode of an IMM, which keeps each in a table of one row."""

from typing import Any

import numpy as np

from ..._numerics import Indices
from ...models import Gaussian, Readings, Steps
from .._base import Filter
from ._beliefs import GaussianBelief, store
from ._mixing import MeanAndCovariance
from ._passes import Passes
from ._recursions import LOG_LIKELIHOOD, NIS, READINGS, BeliefTable, empty_table, predictor_for
from ._rules import TANGENT


def table_of(prior: Gaussian) -> BeliefTable:
    table = empty_table(1, len(prior.mean))
    store(GaussianBelief(prior.mean, prior.covariance, time=0.0), table, 0)
    return table


def moments_in(tables: list[BeliefTable]) -> list[MeanAndCovariance]:
    return [(table.means[0], table.covariances[0]) for table in tables]


def passes_of(filter: Any, steps: Steps) -> Passes:
    """A filter's compiled passes if it has them, and else ones that call its public methods."""
    if hasattr(filter, "_passes") and filter._runs_steps:
        return filter._passes(steps)
    model = filter._model()
    if model.controlled:
        raise ValueError(f"{type(filter).__name__}.advance cannot be given a control input")

    def forward(table: BeliefTable, rows: Indices, step: int) -> None:
        _step_by_hand(filter, table, steps, step)

    return Passes(forward, predictor_for(model.transition(steps), TANGENT, len(model.prior.mean)))


def _step_by_hand(filter: Filter, table: BeliefTable, steps: Steps, step: int) -> None:
    time = float(steps.times[step])
    mixed_start = Gaussian(table.means[0], table.covariances[0])
    belief = filter.start(mixed_start, time - steps.gaps[step])
    channels, values = steps.readings(step)
    if len(channels):
        belief = filter.advance(belief, Readings(np.full(len(values), time), channels, values))
        if not hasattr(belief, "log_likelihood"):
            raise ValueError(f"an IMM needs a log_likelihood in {type(filter).__name__}'s beliefs")
        table.tallies[0, LOG_LIKELIHOOD] = belief.log_likelihood
        table.tallies[0, NIS] = getattr(belief, "diagnostics", {}).get("nis", np.nan) * len(values)
        table.tallies[0, READINGS] = len(values)
    else:
        belief = filter.estimate(belief, time)
    table.means[0] = belief.mean
    table.covariances[0] = belief.covariance
