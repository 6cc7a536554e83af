"""The error budget: what a perfect network would leave, and what each fault adds."""

from dataclasses import dataclass
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..results import html_table
from ..simulation import CAUSES, Scenario, ScenarioLike, as_scenario, errors_by_cause
from ._execution import check_back_end
from ._jobs import Rows
from ._running import check_runs, complete, report_trouble
from ._statistics import check_confidence, mean_interval
from ._store import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PARTS = ("perfect", *CAUSES)


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBudget:
    """`runs` has a row per run and filter, whose four parts add up to its `total`, in m²."""

    runs: pd.DataFrame

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Each part of each filter's mean squared error, with its interval and its share."""
        check_confidence(confidence)
        rows = []
        for name, own in self.runs.groupby("filter", sort=False):
            for part in _PARTS:
                interval = mean_interval(own[part].to_numpy(), confidence)
                rows.append((name, part, *interval, interval[0] / (own["total"].mean() or np.nan)))
        return pd.DataFrame(rows, columns=["filter", "part", "mse", "low", "high", "share"])

    def plot(self) -> "Figure":
        from ._budget_plot import plot_budget

        return plot_budget(self.summary())

    def __repr__(self) -> str:
        return f"ErrorBudget\n{self.summary().round(3)}"

    def _repr_html_(self) -> str:
        return html_table(self.summary())


def error_budget(
    scenario: ScenarioLike,
    runs: int = 20,
    *,
    jobs: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> ErrorBudget:
    """Split each filter's mean squared error by cause, from paired reruns.

    What a fault adds depends on which others are present, so each gets the mean over all orders
    of adding them: its Shapley value. The arguments are those of `sweep`.
    """
    base = as_scenario(scenario)
    check_back_end(jobs, client)
    check_runs(runs, 2 ** len(CAUSES), base)
    study = Study({}, [{}], [], runs)
    complete(study, runs, _split, [base], jobs, client, progress)
    outcomes = [study.outcomes[key] for key in sorted(study.outcomes)]
    report_trouble(outcomes)
    rows = [
        {"run": each.run, "run_seed": each.seed} | row for each in outcomes for row in each.rows
    ]
    return ErrorBudget(pd.DataFrame(rows))


def _split(scenario: Scenario) -> Rows:
    corners, rows = dict(errors_by_cause(scenario)), []
    orders = list(permutations(CAUSES))
    for name in scenario.filters:
        mse = {
            frozenset(np.array(CAUSES)[list(acting)]): errors[name]
            for acting, errors in corners.items()
        }
        added = dict.fromkeys(CAUSES, 0.0)
        for order in orders:
            for k, cause in enumerate(order):
                before = frozenset(order[:k])
                added[cause] += (mse[before | {cause}] - mse[before]) / len(orders)
        rows.append(
            {"filter": name, "perfect": mse[frozenset()], **added, "total": mse[frozenset(CAUSES)]}
        )
    return rows
