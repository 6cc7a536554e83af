"""Plots of what the filters made of the target."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._core import InputError, listing
from ..._io import COLOURS, finish, legend_below, literal, new_figure, style
from ._map import draw_site, ellipse

if TYPE_CHECKING:
    from .._result import Result

_ELLIPSES = 5


def plot_run(result: "Result") -> Figure:
    figure = new_figure(11, 5.2)
    site, errors = figure.subplots(1, 2)
    draw_site(site, result)
    truth = result.truth.dropna(subset="x")
    for i, (name, own) in enumerate(result.estimates.groupby("filter", sort=False)):
        site.plot(own["x"], own["y"], lw=1.1, label=literal(name), **style(i))
        for row in np.linspace(0, len(own) - 1, _ELLIPSES + 1)[1:].astype(int):
            site.add_patch(ellipse(own.iloc[row], style(i)["color"]))
        shown = own["error"] if len(truth) else np.sqrt(own["var_x"] + own["var_y"])
        errors.plot(own["time"], shown, lw=1.1, **style(i))
    if len(truth):
        site.plot(result.truth["x"], result.truth["y"], "k", lw=1.8, label="truth", zorder=3)
        site.plot(truth["x"].iloc[0], truth["y"].iloc[0], "ko", label="start", zorder=3)
    if "bound" in truth:
        errors.plot(truth["time"], truth["bound"], "k:", lw=1.8, label="RMS bound")
    errors.set_ylim(bottom=0)
    finish(errors, "time (s)", "position error (m)" if len(truth) else "stated RMS error (m)")
    legend_below(
        figure,
        [Line2D([], [], marker="o", ms=11, mfc="none", color="0.4", ls="", label="95% ellipse")],
    )
    return figure


def plot_particles(result: "Result", time: float, filter: str | None) -> Figure:
    names = result.particles["filter"].unique().tolist()
    if not names or (filter is not None and filter not in names):
        there = f"those are {listing(names)}" if names else "this run kept none"
        raise InputError(f"filter: a particle filter's cloud is needed, and {there}")
    if not 0 <= time <= result.duration:
        raise InputError(f"time: {time} is outside the run, which lasts {result.duration:g} s")
    name = filter or names[0]
    own = result.particles[result.particles["filter"] == name]
    time = own["time"].iloc[(own["time"] - time).abs().argmin()]
    cloud, truth = (
        own[own["time"] == time],
        result.truth[result.truth["time"] == time].dropna(subset="x"),
    )
    estimate = result.estimates[
        (result.estimates["filter"] == name) & (result.estimates["time"] == time)
    ]
    figure = new_figure(6, 6)
    axes = figure.subplots()
    draw_site(axes, result, routes=False, forwarders=False)
    axes.scatter(cloud["x"], cloud["y"], 8, COLOURS[0], alpha=0.4, linewidths=0, label="particle")
    axes.plot(estimate["x"], estimate["y"], "X", ms=9, color=COLOURS[1], mec="w", label="mean")
    if len(truth):
        axes.plot(truth["x"], truth["y"], "k+", ms=13, mew=2, label="truth")
    axes.set_title(f"{literal(name)} at {time:g} s")
    legend_below(figure)
    return figure
