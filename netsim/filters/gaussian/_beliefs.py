"""A Gaussian filter's belief, and its way into and out of the tables that kernels work on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core import Limits
from ..._numerics import Array, roots_of
from ...models import Gaussian
from .._area import truncated
from .._recovery import EXPECTED_NIS
from ._recursions import LAST_VARIANCE, LOG_LIKELIHOOD, MEAN_NIS, NIS, READINGS, STEPS, BeliefTable
from ._rules import gauss_hermite


@dataclass(frozen=True, eq=False)
class GaussianBelief(Gaussian):
    """A Gaussian filter's belief at `time`. `log_likelihood` covers every reading so far."""

    time: float
    steps: int = 0
    log_likelihood: float = 0.0
    diagnostics: dict[str, float] = field(default_factory=dict)
    # For `recover`: the running mean of the NIS, and the position's variance at the last update.
    _recovery: tuple[float, float] = field(default=(EXPECTED_NIS, 0.0), repr=False)
    # For `inside`: the moments before they were cut off at the area's edges. Steps go on from them.
    _untruncated: tuple[Array, Array] | None = field(default=None, repr=False)

    @property
    def unconfined(self) -> tuple[Array, Array]:
        """The mean and covariance that the filter goes on from, which `inside` has not cut."""
        return self._untruncated or (self.mean, self.covariance)

    def expect(self, g: Callable[[Array], ArrayLike], order: int = 7) -> Any:
        """E[g(x)], by Gauss-Hermite quadrature of this order; order ** len(mean) calls of g."""
        Limits().check("particles", float(order) ** len(self.mean), "order")
        rule = gauss_hermite(len(self.mean), order)
        points = self.mean + rule.points.T @ roots_of(self.covariance[None])[0].T
        return np.average([g(point) for point in points], axis=0, weights=rule.regression[:, 0])


def tally_of(belief: GaussianBelief) -> tuple[float, ...]:
    """The belief's row of `BeliefTable.tallies`, before any new reading."""
    return belief.log_likelihood, belief.steps, *belief._recovery, 0.0, 0.0, 0.0


FIRST_TALLY = tally_of(GaussianBelief(np.zeros(1), np.ones((1, 1)), time=0.0))


def store(belief: GaussianBelief, table: BeliefTable, row: int) -> None:
    """Write a belief into one row of a table."""
    table.means[row], table.covariances[row] = belief.unconfined
    table.tallies[row] = tally_of(belief)


def belief_from(
    time: float,
    mean: Array,
    covariance: Array,
    tally: Sequence[float],
    untruncated: tuple[Array, Array] | None,
) -> GaussianBelief:
    """The belief that one row of a table holds. It keeps the arrays that it is given."""
    belief = object.__new__(GaussianBelief)  # a frozen class's own set-up is slow
    fields = belief.__dict__
    fields["mean"] = mean
    fields["covariance"] = covariance
    fields["time"] = time
    fields["steps"] = int(tally[STEPS])
    fields["log_likelihood"] = tally[LOG_LIKELIHOOD]
    fields["diagnostics"] = {"nis": tally[NIS] / tally[READINGS]} if tally[READINGS] else {}
    fields["_recovery"] = tally[MEAN_NIS], tally[LAST_VARIANCE]
    fields["_untruncated"] = untruncated
    return belief


def beliefs_in(table: BeliefTable, times: list[float], box: Array) -> Iterator[GaussianBelief]:
    """The beliefs in the first rows of a table, one for each time."""
    means, covariances = truncated(table.means, table.covariances, box)
    untruncated = zip(table.means, table.covariances, strict=True) if box.size else repeat(None)
    return map(belief_from, times, means, covariances, table.tallies.tolist(), untruncated)
