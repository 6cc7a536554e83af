"""Plots of a study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .._io import COLOURS, MARKERS, finish, legend_below, literal, new_figure, style
from ..results import cell, labelled
from ._answers import Answers

_MOST_PANELS, _MOST_LABELLED_CELLS = 12, 64
_OF_THE_NETWORK = ("delivery", "latency", "lifetime", "age")


def plot_sweep(sweep: Answers, metric: str, x: str | None) -> Figure:
    summary, keys = sweep.summary(metric), list(sweep.points)
    summary = summary[summary["runs"] > 0]
    if metric in _OF_THE_NETWORK and len(summary):  # the same for every filter
        summary = summary[summary["filter"] == summary["filter"].iloc[0]].assign(filter="network")
    if not keys:
        summary, keys = summary.assign(scenario="as given"), ["scenario"]
    if (
        x is None
        and len(keys) == 2
        and sweep._crossed_with(keys[0])
        and sweep._crossed_with(keys[1])
    ):
        return _heat_maps(summary, metric, *keys)
    x = x or keys[0]
    others = sweep._crossed_with(x) if x in sweep.points else []
    # With one filter, the other keys tell the lines apart; with several, the panels.
    setting = (
        summary[others].apply(
            lambda row: ", ".join(f"{k} = {_text(v)}" for k, v in row.items()), axis=1
        )
        if others
        else ""
    )
    several = summary["filter"].nunique() > 1 or not others
    summary = summary.assign(
        line=summary["filter"] if several else setting, panel=setting if several else ""
    )
    figure, panels = _panels(summary["panel"].nunique())
    lines = summary["line"].unique().tolist()
    for axes, (title, own) in zip(panels, summary.groupby("panel", sort=False), strict=False):
        _draw_lines(axes, own, metric, x, lines)
        finish(axes, literal(labelled(x), 60), labelled(metric), literal(title, 50))
    for axes in panels:
        axes.set_ylim(bottom=0)
    legend_below(figure)
    return figure


def _text(value: object) -> str:
    return "none" if pd.isna(value) else cell(value)


def _panels(count: int) -> tuple[Figure, np.ndarray]:
    shown = min(max(count, 1), _MOST_PANELS)
    columns = 2 if shown == 4 else min(shown, 3)
    rows = -(-shown // columns)
    figure = new_figure(*((7, 4.4) if shown == 1 else (4.2 * columns + 0.6, 3.4 * rows + 0.5)))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes in panels[shown:]:
        axes.remove()
    if count > shown:
        figure.suptitle(f"The first {shown} of {count} panels")
    return figure, panels[:shown]


def _draw_lines(axes: Axes, summary: pd.DataFrame, metric: str, x: str, lines: list[str]) -> None:
    numeric = summary[x].dtype.kind in "if" and summary[x].notna().all()
    if numeric:
        summary = summary.assign(at=summary[x]).sort_values("at", kind="stable")
        values = summary[x].unique()
        if len(values) > 3 and values[0] > 0 and np.median(values) < values[-1] / 6:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
            axes.set_xticks(
                values[:: len(values) // 10 + 1], list(map(_text, values[:: len(values) // 10 + 1]))
            )
    else:
        places, values = pd.factorize(summary[x], use_na_sentinel=False)
        nudges = (summary["line"].map(lines.index) - (len(lines) - 1) / 2) * 0.4 / len(lines)
        summary = summary.assign(at=places + nudges)
        labels = [literal(_text(value), 28) for value in values]
        slanted = sum(map(len, labels)) > 45
        axes.set_xticks(
            range(len(values)), labels, rotation=30 * slanted, ha="right" if slanted else "center"
        )
        axes.set_xlim(-0.5, len(values) - 0.5)
    for name, own in summary.groupby("line", sort=False):
        i = lines.index(name)
        look: dict[str, Any] = style(i) | {
            "marker": MARKERS[i % len(MARKERS)],
            "ms": 4.5,
            "label": literal(name, 60),
        }
        if not numeric:
            look["linestyle"] = ""
        axes.plot(own["at"], own[metric], **look)
        if numeric and len(own) > 1:
            axes.fill_between(
                own["at"], own["low"], own["high"], color=look["color"], alpha=0.15, lw=0
            )
        else:
            axes.vlines(own["at"], own["low"], own["high"], color=look["color"])
    if metric == "rmse" and "bound" in summary:
        bound = summary.drop_duplicates(x) if summary["filter"].nunique() > 1 else summary
        for _, own in bound.groupby("line", sort=False):
            axes.plot(own["at"], own["bound"], "k:" if numeric else "k_", label="Cramér-Rao bound")
    if metric != "diverged" and len(lost := summary[summary["diverged"] > 0]):
        axes.plot(lost["at"], lost[metric], "ko", ms=11, mfc="none", label="includes diverged runs")


def _heat_maps(summary: pd.DataFrame, metric: str, x: str, y: str) -> Figure:
    figure, panels = _panels(summary["filter"].nunique())
    (columns, xs), (rows, ys) = (
        pd.factorize(summary[key], use_na_sentinel=False) for key in (x, y)
    )
    finite = summary[metric][np.isfinite(summary[metric])]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
    marked = summary["diverged"].to_numpy() > 0
    for axes, (name, own) in zip(
        panels, summary.groupby("filter", sort=False).indices.items(), strict=False
    ):
        grid, values = np.full((len(ys), len(xs)), np.nan), summary[metric].to_numpy(float)[own]
        grid[rows[own], columns[own]] = values
        image = axes.imshow(
            grid, origin="lower", aspect="auto", cmap="viridis", vmin=low, vmax=high
        )
        for i, value in zip(own, values, strict=True):
            text = (f"{value:.3g}" if grid.size <= _MOST_LABELLED_CELLS else "") + "*" * int(
                marked[i]
            )
            colour = "white" if value < (low + high) / 2 else "black"
            axes.text(columns[i], rows[i], text, ha="center", va="center", color=colour, fontsize=8)
        for axis, ticks in ((axes.xaxis, xs), (axes.yaxis, ys)):
            every = len(ticks) // 9 + 1
            axis.set_ticks(
                range(0, len(ticks), every), [literal(_text(v), 12) for v in ticks[::every]]
            )
        axes.set(
            xlabel=literal(labelled(x), 60), ylabel=literal(labelled(y), 60), title=literal(name)
        )
        if not axes.get_subplotspec().is_first_col():
            axes.set_ylabel("")
    if len(summary):
        figure.colorbar(image, ax=panels, label=labelled(metric))
    if marked.any():
        figure.supxlabel("* includes diverged runs", fontsize="small")
    return figure


def plot_budget(summary: pd.DataFrame) -> Figure:
    names, parts = summary["filter"].unique().tolist(), summary["part"].unique().tolist()
    figure = new_figure(7, 1.3 + 0.95 * len(names))
    axes = figure.subplots()
    for i, (part, colour) in enumerate(zip(parts, ("0.7", *COLOURS), strict=False)):
        own = summary[summary["part"] == part]
        at = np.arange(len(names)) + (i - 1.5) * 0.21
        axes.barh(at, own["mse"], 0.19, color=colour, label=part)
        axes.hlines(at, own["low"], own["high"], color="black", lw=1)
        for y, end, share in zip(
            at, own[["mse", "high"]].max(axis=1).clip(0), own["share"], strict=True
        ):
            axes.annotate(
                f"{share:.0%}",
                (end, y),
                (4, 0),
                textcoords="offset points",
                va="center",
                fontsize=8,
            )
    axes.set_yticks(range(len(names)), list(map(literal, names)))
    axes.invert_yaxis()
    axes.margins(x=0.1)
    finish(axes, "part of the mean squared error (m²), with 95% interval", "")
    legend_below(figure)
    return figure
