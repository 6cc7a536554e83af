"""Plots of what the filters made of the target."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnnotationBbox, TextArea

from ..._core import InputError, listing
from ..._io import axes_for, filter_styles, finish, legend_below, legend_for, literal, new_figure
from .._diagnosis import worse_start, worst_moment
from .._frames import Frames
from .._metrics import chosen_filter, error_over_time, summary
from .._units import amount, instant, with_unit
from ._map import HALO, by_target, draw_site, ellipses, map_size
from ._narrow import NARROW
from ._network import MOST_SENSORS, draw_losses
from ._states import draw_states, overview_states, states_title

_ELLIPSES = 5  # along one track
# The first three differ in lightness too, which helps colour-blind readers.
_TAG_COLOURS = ["#0072B2", "#E69F00", "#661133", "#009E73", "#56B4E9", "#CC79A7"]
_MOST_TRACKS = len(_TAG_COLOURS)  # more would be a tangle
_MOST_IN_A_COLUMN = 4  # panels of states
_LARGEST_ERROR = 1e12
_ALIKE = 0.03  # two errors that mostly differ by a smaller share would hide each other
_STATUS_COLOURS = {"searching": "#FFF2C2", "not heard": "#DDE8F3", "lost": "#F9D7D2"}


def line_styles(run: Frames) -> dict[str, dict[str, Any]]:
    styles = filter_styles(run.estimates["filter"].unique())
    return {name: look | {"marker": ""} for name, look in styles.items()}


def plot_run(run: Frames, filter: str | None, stacked: bool = False) -> Figure:
    """The error above the losses, and the map and the states beside them or, `stacked`, below."""
    name = chosen_filter(run, filter)
    states = overview_states(run)
    columns = 1 if stacked or len(states) <= _MOST_IN_A_COLUMN else 2
    # Heights are in inches.
    losses_height = 0.6 + 0.13 * min(run.packets["sensor"].nunique(), MOST_SENSORS)
    states_height = 1.1 * math.ceil(len(states) / columns) + 0.5 if states else 0
    map_height = 3.2 if run._axes else 0
    heights = 3.3 + losses_height, map_height + states_height
    if stacked:
        figure = new_figure(NARROW, sum(heights) + 0.6)
        grid = figure.add_gridspec(2, height_ratios=heights)
    else:
        figure = new_figure(12, max(4.6, *heights) + 0.6)
        grid = figure.add_gridspec(1, 2, width_ratios=(1.45 if run._axes else 1, 1))
    over_time, beside = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    rows = over_time.add_gridspec(2, height_ratios=(2.3, losses_height))
    errors = over_time.add_subplot(rows[0])
    losses = over_time.add_subplot(rows[1], sharex=errors)
    errors.tick_params(labelbottom=False)
    _draw_errors(errors, run, name)
    _shade_status(errors, run.estimates[run.estimates["filter"] == name])
    errors.set_xlabel("")
    keys = draw_losses(losses, run)
    _mark_worst_moment(errors, losses, run, name)
    for_map = for_states = beside
    if run._axes and states:
        rows = beside.add_gridspec(2, height_ratios=(map_height, states_height))
        for_map, for_states = beside.add_subfigure(rows[0]), beside.add_subfigure(rows[1])
    if run._axes:
        keys += _draw_map(for_map.add_subplot(), run, name)
    if states:
        draw_states(for_states, run, name, states, columns)
        left_out = 0 if run._axes else len(run._states) - len(states)
        for_states.suptitle(states_title(run, len(states), left_out), fontsize=9)
    legend_below(figure, keys)
    return figure


def _mark_worst_moment(errors: Axes, losses: Axes, run: Frames, name: str) -> None:
    if not run._has_truth or not np.isfinite((worst := worst_moment(run, name))["error"]):
        return
    for axes in (errors, losses):
        axes.axvline(worst["time"], color="black", lw=0.7, ls=(0, (4, 3)))
    size = amount(worst["error"], run._error_unit)
    when = "" if worse_start(run, worst) is None else " after its start"
    if "target" in worst and len(run._targets()) > 1:
        tag = literal(worst["target"], 16)
        size = f"{tag} alone, {size}"
        _mark_one_tag(errors, worst, f"{tag} alone")
    note = f"worst for {literal(name, 20)}{when}: {size} at {instant(worst['time'])}"
    share = worst["time"] / run.duration
    # The note slides along with its line, so that it never sticks out at either end.
    box = AnnotationBbox(
        TextArea(note, textprops={"fontsize": 9}),
        (share, 1.02),
        xycoords="axes fraction",
        box_alignment=(share, 0),
        frameon=False,
    )
    errors.add_artist(box)


def _mark_one_tag(errors: Axes, worst: pd.Series, label: str) -> None:
    """One tag's error lies above the curve, which is the RMS over all tags."""
    height = min(worst["error"], _LARGEST_ERROR)
    errors.plot(worst["time"], height, "kX", ms=8, mec="w", label=label, zorder=4, clip_on=False)
    errors.set_ylim(top=max(errors.get_ylim()[1], 1.08 * height))


def plot_error(run: Frames, ax: Axes | None) -> Figure:
    figure, axes = axes_for(ax, 7, 3.8)
    _draw_errors(axes, run)
    legend_for(axes, ax is None)
    return figure


def plot_map(run: Frames, filter: str | None, ax: Axes | None) -> Figure:
    run._check_position("A map of the track")
    name = chosen_filter(run, filter)
    figure, axes = axes_for(ax, *map_size(run, 7))
    legend_for(axes, ax is None, _draw_map(axes, run, name))
    return figure


def _draw_errors(axes: Axes, run: Frames, stressed: str | None = None) -> None:
    styles, errors = line_styles(run), error_over_time(run).clip(upper=_LARGEST_ERROR)
    covers = _covers(errors, stressed)
    for name, own in errors.items():
        faint = stressed not in (None, name)
        weight: dict[str, Any] = {"lw": 1.1, "alpha": 0.8} if faint else {"lw": 1.5, "zorder": 3}
        weight |= {"linestyle": "-"} if name == stressed else {}
        if covers[name]:  # a wide, pale line shows on both sides of those above it
            depth = min(covers[name], 3)
            weight = {
                "lw": 1.5 + 3 * depth,
                "alpha": 0.45,
                "linestyle": "-",
                "zorder": 2 - depth / 10,
            }
        axes.plot(own.index, own, label=literal(name), **styles[name] | weight)
    if "bound" in run.truth:
        bound = np.sqrt((run.truth["bound"] ** 2).groupby(run.truth["time"]).mean())
        axes.plot(bound.index, bound, "k:", lw=1.8, label="Cramér-Rao bound")
    if run._warmup > 0:
        axes.axvspan(0, run._warmup, color="0.93", lw=0, zorder=0, label="warm-up")
    typical = errors.quantile(0.95)
    if typical.max() > 20 * typical.min() > 0:  # one lost filter would flatten the others
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set_xlim(0, run.duration)
    tags = len(run._targets())
    if not run._has_truth:
        what = "Stated RMS error"
    elif tags > 1:
        what = f"RMS error of {tags} tags"
    elif run._scored == run._axes:
        what = "Position error"
    elif len(run._scored) <= 2:
        what = "Error of " + " and ".join(literal(name, 12) for name in run._scored)
    else:
        what = f"Error of {len(run._scored)} states"
    finish(axes, "Time (s)", with_unit(what, run._error_unit))


def _covers(errors: pd.DataFrame, stressed: str | None) -> dict[str, int]:
    """For each filter, how many lines that are drawn above its own nearly coincide with it."""
    from_below = sorted(errors.columns, key=lambda name: name == stressed)
    covers = {}
    for place, name in enumerate(from_below):
        gaps = errors[from_below[place + 1 :]].sub(errors[name], axis=0).abs()
        covers[name] = int((gaps.le(_ALIKE * errors[name], axis=0).mean() > 0.75).sum())
    return covers


def _shade_status(axes: Axes, own: pd.DataFrame) -> None:
    """Where the filter itself says that it is not tracking."""
    if "status" not in own or "target" in own:
        return
    edges = np.r_[0.0, own["time"]]
    for status, colour in _STATUS_COLOURS.items():
        changes = np.diff(np.r_[0, own["status"] == status, 0])
        if len(spans := edges[np.flatnonzero(changes)].reshape(-1, 2)):
            look: dict[str, Any] = {
                "color": colour,
                "lw": 0,
                "zorder": 0,
                "label": f"status: {status}",
            }
            bars = [(start, end - start) for start, end in spans]
            axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **look)


def _tags_to_draw(run: Frames, name: str) -> tuple[list[str], str]:
    """All tags, or of many those that the findings name. With them comes a title that says so."""
    tags = run._targets()
    if len(tags) <= _MOST_TRACKS:
        return tags, ""
    errors = summary(run, "target")["rmse"].xs(name, level="filter").dropna()
    if not len(errors):
        return tags[:_MOST_TRACKS], f"The first {_MOST_TRACKS} of {len(tags)} tags"
    named = [errors.idxmin(), errors.idxmax(), worst_moment(run, name)["target"]]
    best, worst, moment = (literal(tag, 12) for tag in named)
    title = f"Of {len(tags)} tags: the best ({best}), the worst ({worst}),"
    return list(dict.fromkeys(named)), f"{title}\nand that of the worst moment ({moment})"


def _draw_map(axes: Axes, run: Frames, name: str) -> list[Artist]:
    """One filter's track beside the truth. Returns further keys for the legend.

    A lone tag's track has the filter's colour. Of several tags, each has a colour of its own.
    """
    tags, title = _tags_to_draw(run, name)
    rows_of = {tag: row for row, tag in enumerate(run._targets())}
    all_tracks = by_target(run.estimates[run.estimates["filter"] == name])
    all_truths = by_target(run.truth)
    tracks = [all_tracks[rows_of[tag]] for tag in tags]
    truths = [all_truths[rows_of[tag]] for tag in tags]
    is_alone = len(rows_of) == 1
    draw_site(axes, run, *tracks, routes=is_alone)
    colours = [line_styles(run)[name]["color"]] if is_alone else _TAG_COLOURS
    truth_look: dict[str, Any] = {"lw": 1.4} if is_alone else {"lw": 4, "alpha": 0.3}
    for tag, own, colour in zip(tags, tracks, colours, strict=False):
        label = literal(name) if is_alone else f"{literal(tag, 12)} by {literal(name, 20)}"
        axes.plot(own["x"], own["y"], color=colour, lw=1.2, label=label, zorder=3)
    for tag, own, truth, colour in zip(tags, tracks, truths, colours, strict=False):
        rows = np.linspace(0, len(own) - 1, _ELLIPSES + 1)[1:] if is_alone else [-1]
        for ring in ellipses(own.iloc[np.array(rows, int)], colour):
            axes.add_artist(ring)
        if run._has_truth:
            shade = "k" if is_alone else colour
            axes.plot(truth["x"], truth["y"], color=shade, label="truth", zorder=2.5, **truth_look)
        start = (truth if truth["x"].notna().any() else own)[["x", "y"]].dropna().to_numpy()[:1]
        axes.plot(*start.T, "ko", ms=5, label="start", zorder=3)
        if not is_alone and len(start):
            text: dict[str, Any] = {"textcoords": "offset points", "path_effects": HALO}
            axes.annotate(literal(tag, 12), start[0], (4, -10), weight="bold", zorder=6, **text)
    axes.set_title(title, fontsize=9)
    ring_key: dict[str, Any] = {"marker": "o", "ms": 11, "mfc": "none", "ls": ""}
    keys: list[Artist] = []
    if run._has_truth:
        keys.append(Line2D([], [], color="k", label="truth", **truth_look))
    ring_colour = colours[0] if is_alone else "0.3"
    return [*keys, Line2D([], [], color=ring_colour, label="95% ellipse", **ring_key)]


def plot_particles(run: Frames, time: float, filter: str | None, ax: Axes | None) -> Figure:
    run._check_position("A map of the particles")
    names = run.particles["filter"].unique().tolist()
    if not names or (filter is not None and filter not in names):
        there = f"those are {listing(names)}" if names else "this run kept none"
        raise InputError(f"filter: a particle filter's cloud is needed, and {there}")
    run._check_time(time)
    name = filter or names[0]
    own = run.particles[run.particles["filter"] == name]
    time = own["time"].iloc[(own["time"] - time).abs().argmin()]
    cloud = pd.concat(map(_weighted, by_target(own[own["time"] == time]))).sort_values("weight")
    truth = run.truth[run.truth["time"] == time].dropna(subset="x")
    estimate = run.estimates[(run.estimates["filter"] == name) & (run.estimates["time"] == time)]
    figure, axes = axes_for(ax, *map_size(run, 6.4))
    draw_site(axes, run, cloud, estimate, routes=False)
    heaviest = cloud["weight"].max()
    look: dict[str, Any] = {"cmap": "viridis_r", "vmin": 0, "linewidths": 0, "zorder": 2}
    sizes = 6 + 30 * cloud["weight"] / heaviest if cloud["weight"].nunique() > 1 else 8
    dots = axes.scatter(cloud["x"], cloud["y"], sizes, cloud["weight"], alpha=0.8, **look)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label="Particle weight")
    axes.plot(estimate["x"], estimate["y"], "X", ms=9, c="#D55E00", mec="w", label="mean", zorder=6)
    if len(truth):
        axes.plot(truth["x"], truth["y"], "kP", ms=11, mec="w", label="truth", zorder=6)
    axes.set_title(f"{literal(name)} at {instant(time)}")
    legend_for(axes, ax is None)
    return figure


def _weighted(cloud: pd.DataFrame) -> pd.DataFrame:
    """Format 1 kept no weights. Its particles were drawn by weight, so the copies tell them."""
    if "weight" in cloud:
        return cloud.drop_duplicates(["x", "y"])
    return cloud[["x", "y"]].value_counts(normalize=True).rename("weight").reset_index()
