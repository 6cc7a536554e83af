"""Plots of what the network did."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..._core import RADIO_STATES, InputError
from ..._io import COLOURS, finish, legend_below, literal, new_figure
from ._map import draw_site, segments

if TYPE_CHECKING:
    from .._result import Result

_FATE_COLOURS = {
    **dict(
        zip(("delivered", "lost", "no_route", "queue_full", "channel_busy"), COLOURS, strict=False)
    ),
    "node_down": "black",
    "in_flight": COLOURS[5],
    "dropout": "0.55",
    "unheard": COLOURS[7],
    "suppressed": "0.85",
}
_MOST_BARS = 40


def plot_links(result: "Result") -> Figure:
    figure = new_figure(7.5, 6)
    axes, links = figure.subplots(), result.links[result.links["transmissions"] > 0]
    draw_site(axes, result, routes=False)
    widths = []
    if len(links):
        most = links["transmissions"].max()
        lines = LineCollection(
            list(segments(result.nodes, links["sender"], links["receiver"])),
            array=links["delivery"].to_numpy(),
            linewidths=0.8 + 6 * links["transmissions"].to_numpy() / most,
            cmap="viridis_r",
            norm=Normalize(min(links["delivery"].min(), 0.9), 1.0),
        )
        axes.add_collection(lines)
        figure.colorbar(lines, label="share of transmissions received", shrink=0.8)
        widths = [
            Line2D([], [], color="0.4", lw=0.8 + 6 * load / most, label=f"{load:,} sent")
            for load in (links["transmissions"].min(), most)
        ]
    legend_below(figure, widths)
    return figure


def plot_fates(result: "Result") -> Figure:
    figure = new_figure(10, 3.8)
    totals, over_time = figure.subplots(1, 2, width_ratios=[2, 3])
    packets, counts = result.packets, result.fates()
    fates = [fate for fate in _FATE_COLOURS if fate in counts]
    bars = totals.barh(fates, counts[fates], color=[_FATE_COLOURS[fate] for fate in fates])
    totals.bar_label(bars, [f"{counts[fate] / len(packets):.1%}" for fate in fates], padding=3)
    totals.invert_yaxis()
    totals.margins(x=0.2)
    finish(totals, "samples", "")
    spans = int(np.clip(packets["seq"].max() // 4, 1, 30)) if len(packets) else 1
    width = result.duration / spans
    span = np.ceil(packets["sampled_at"] / width).clip(1, spans)
    shares = pd.crosstab(span, packets["fate"], normalize="index")
    floor = np.zeros(len(shares))
    for fate in fates:
        over_time.bar(
            (shares.index - 0.5) * width, shares[fate], width, floor, color=_FATE_COLOURS[fate]
        )
        floor = floor + shares[fate].to_numpy()
    over_time.set(xlim=(0, result.duration), ylim=(0, 1))
    finish(over_time, "time sampled (s)", "share of samples")
    return figure


def plot_energy(result: "Result") -> Figure:
    if "energy_transmit" not in result.nodes:
        raise InputError("this run metered no energy; add [network.energy] to its scenario")
    mortal = result.nodes[result.nodes["role"] != "sink"]
    nodes = mortal.nlargest(_MOST_BARS, "energy")
    figure = new_figure(7.5, 1.6 + 0.2 * len(nodes))
    axes, left = figure.subplots(), np.zeros(len(nodes))
    for state, colour in zip(
        RADIO_STATES, (COLOURS[1], COLOURS[0], COLOURS[5], "0.8"), strict=True
    ):
        axes.barh(range(len(nodes)), nodes[f"energy_{state}"], left=left, color=colour, label=state)
        left = left + nodes[f"energy_{state}"].to_numpy()
    axes.set_yticks(range(len(nodes)), [literal(name, 24) for name in nodes["node"]])
    axes.set_ylim(len(nodes) - 0.4, -0.6)
    title = f"The {_MOST_BARS} hungriest of {len(mortal)} nodes" if len(mortal) > _MOST_BARS else ""
    finish(axes, "energy (J)", "", title)
    legend_below(figure)
    return figure
