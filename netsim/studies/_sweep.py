"""The outcome of a sweep, and the questions that it answers."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._core import InputError, listing, suggestion
from ..results import write_csv
from ._statistics import check_confidence, mean_interval, metric_interval, tolerance_interval
from ._store import Study, read_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BESIDE = ("bound", "delivery", "latency", "lifetime")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`runs` has a row per point, run and filter; `failures` has one per run that raised."""

    runs: pd.DataFrame
    failures: pd.DataFrame
    points: pd.DataFrame
    scenario: dict[str, Any]
    warnings: tuple[str, ...]
    missing: int
    """How many runs an interrupted study has still to do."""

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open a sweep's folder, finished or not."""
        return cls._of(read_study(Path(folder)))

    @classmethod
    def _of(cls, study: Study) -> Self:
        columns = {key: _column([point[key] for point in study.points]) for key in study.points[0]}
        points = pd.DataFrame(columns, index=pd.RangeIndex(len(study.points), name="point"))
        outcomes = [study.outcomes[key] for key in sorted(study.outcomes)]

        def frame(rows: list[dict[str, Any]], *names: str) -> pd.DataFrame:
            own = (
                pd.DataFrame(rows)
                if rows
                else pd.DataFrame(columns=["point", "run", "run_seed", *names])
            )
            return pd.concat([points.loc[own["point"]].reset_index(drop=True), own], axis=1)

        heads = [{"point": each.point, "run": each.run, "run_seed": each.seed} for each in outcomes]
        pairs = list(zip(heads, outcomes, strict=True))
        return cls(
            frame(
                [head | row for head, each in pairs for row in each.rows],
                "filter",
                "rmse",
                "delivery",
            ),
            frame([head | {"error": each.error} for head, each in pairs if each.error], "error"),
            points,
            study.scenario,
            tuple(dict.fromkeys(text for each in outcomes for text in each.warnings)),
            study.runs * len(points) - len(outcomes),
        )

    def summary(self, metric: str = "rmse", confidence: float = 0.95) -> pd.DataFrame:
        """For each point and filter: `metric` over the runs, with its interval, `low` to `high`.

        `rmse` is pooled, as the root of the mean square. Diverged runs are counted and included.
        """
        self._check(metric, confidence)
        beside = [name for name in _BESIDE if name in self.runs and name != metric]
        failed, rows = Counter(self.failures["point"]), []
        for (point, name), own in self.runs.groupby(["point", "filter"], sort=False):
            interval = metric_interval(metric, own[metric].to_numpy(float), confidence)
            others = (metric_interval(k, own[k].to_numpy(float), confidence)[0] for k in beside)
            counts = len(own), int(own["diverged"].sum()), failed[point]
            rows.append((point, name, *interval, *others, *counts))
        tally = "diverged_runs" if metric == "diverged" else "diverged"
        columns = ["filter", metric, "low", "high", *beside, "runs", tally, "failed"]
        silent = sorted(set(failed) - set(self.runs["point"]))
        rows += [
            (point, "", *[np.nan] * (3 + len(beside)), 0, 0, failed[point]) for point in silent
        ]
        return self._with_keys(sorted(rows, key=lambda row: row[0]), columns)

    def differences(
        self, baseline: str | Mapping[str, Any], metric: str = "rmse", confidence: float = 0.95
    ) -> pd.DataFrame:
        """The mean of the run-by-run differences from a filter, given by name, or from a point.

        A point may give only some keys; the others are held equal. Pairing cancels the luck that
        runs share, so this finds differences that overlapping intervals hide.
        """
        self._check(metric, confidence)
        wanted = {"filter": baseline} if isinstance(baseline, str) else dict(baseline)
        chosen = pd.Series(True, self.runs.index)
        for key, value in wanted.items():
            self._check_key(key, "filter")
            column = self.runs[key]
            chosen &= column.isna() | (column == "none") if value is None else column == value
        if not chosen.any():
            raise InputError(
                f"baseline: no run has {listing(f'{k} = {v}' for k, v in wanted.items())}"
            )
        held = [key for key in (*self.points, "filter") if key not in wanted]
        if not isinstance(baseline, str) and self.runs[chosen]["point"].nunique() == 1:
            held = [] if "filter" in wanted else ["filter"]  # keys may vary together
        reference = self.runs.loc[chosen, [*held, "run", metric]].rename(
            columns={metric: "reference"}
        )
        pairs = self.runs[~chosen].merge(reference, on=[*held, "run"])
        gaps = pairs[metric].astype(float) - pairs["reference"].astype(float)
        rows = [
            (*key, *mean_interval(own.to_numpy(), confidence), len(own))
            for key, own in gaps.groupby([pairs["point"], pairs["filter"]], sort=False)
        ]
        return self._with_keys(rows, ["filter", "difference", "low", "high", "pairs"])

    def tolerance(
        self, limit: float, key: str | None = None, metric: str = "rmse", confidence: float = 0.95
    ) -> pd.DataFrame:
        """The largest value of `key` that keeps `metric` within `limit`, with its interval.

        It is interpolated between the points. ∞ means that the largest value tried still keeps
        the limit, and −∞ that none does. `key` defaults to the first one varied.
        """
        self._check(metric, confidence)
        key = self._check_key(key or next(iter(self.points), ""))
        if self.points[key].dtype.kind not in "if" or self.points[key].isna().any():
            raise InputError(f"key: a tolerance needs numbers, but {key} takes other values")
        if not 0 <= limit < np.inf:
            raise InputError(f"limit: must be finite and not negative, but is {limit}")
        held, rows = [*self._crossed_with(key), "filter"], []
        for values, own in self.runs.groupby(held, sort=False, dropna=False):
            whole = own.groupby("run")[key].transform("size") == own[key].nunique()
            table = own[whole].pivot(index="run", columns=key, values=metric)
            xs = table.columns.to_numpy(float)
            interval = tolerance_interval(xs, table.to_numpy(float), metric, limit, confidence)
            rows.append((*values, *interval, len(table)))
        return pd.DataFrame(rows, columns=[*held, "tolerance", "low", "high", "runs"])

    def plot(self, metric: str = "rmse", x: str | None = None) -> "Figure":
        """Lines with 95% bands, or heat maps for a grid of two keys. `x` asks for lines."""
        from ._plots import plot_sweep

        return plot_sweep(self, metric, x and self._check_key(x))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from ..results.plots import write_report
        from ._report import sweep_report

        write_report(Path(path), "netsim sweep", sweep_report(self))

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write the runs, the failures and the summary."""
        write_csv({"runs": self.runs, "failures": self.failures, "summary": self.summary()}, folder)

    def _crossed_with(self, key: str) -> list[str]:
        """The other keys, unless they move together with this one."""
        return [] if self.points[key].is_unique else [k for k in self.points if k != key]

    def _with_keys(self, rows: list[tuple[Any, ...]], columns: list[str]) -> pd.DataFrame:
        own = pd.DataFrame(rows, columns=["point", *columns])
        keys = self.points.loc[own.pop("point")].reset_index(drop=True)
        return pd.concat([keys, own], axis=1)

    def _check(self, metric: str, confidence: float) -> None:
        check_confidence(confidence)
        metrics = self.runs.columns.drop([*self.points, "point", "run", "run_seed", "filter"])
        if metric not in metrics:
            raise InputError(f"metric: unknown value {metric!r}; {suggestion(metric, metrics)}")

    def _check_key(self, key: str, *also: str) -> str:
        if key not in (*self.points, *also):
            raise InputError(f"{key!r} was not varied; {suggestion(key, self.points)}")
        return key

    def _headline(self) -> str:
        done = len(self.runs.drop_duplicates(["point", "run"]))
        counts = {"failed": len(self.failures), "still to do": self.missing}
        rest = "".join(f", {count} {state}" for state, count in counts.items() if count)
        return f"{len(self.points)} points, {done} runs done{rest}"

    def __repr__(self) -> str:
        return f"Sweep: {self._headline()}\n{self.summary().round(3)}"

    def _repr_html_(self) -> str:
        from ..results.plots import table

        return f"<p><b>Sweep:</b> {self._headline()}</p>{table(self.summary())}"


def _column(values: list[Any]) -> pd.Series:
    """Numbers stay numbers, with NaN for an unset key. Anything else becomes text."""
    kinds = {type(value) for value in values}
    if kinds in ({bool}, {int}):
        return pd.Series(values)
    if kinds <= {int, float, type(None)}:
        return pd.Series(values, dtype=float)
    texts = [
        v if isinstance(v, str) else "none" if v is None else json.dumps(v, ensure_ascii=False)
        for v in values
    ]
    return pd.Series(texts)
