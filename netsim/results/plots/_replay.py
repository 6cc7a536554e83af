"""A run as data for `replay.js`, thinned so that a long run stays a few megabytes.

Lengths are whole steps of a grid over the view, and times are whole ticks of the run.
"""

import json
import os
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._core import InputError
from ..._io import filter_styles
from .._diagnosis import ways_taken
from .._frames import UNSENT, Frames
from .._metrics import best_filter, error_over_time
from ._map import by_target, ellipse_axes, shapes, view
from ._network import FATE_COLOURS
from ._page import SCRIPT, page, write_html

_STEPS, _TICKS = 4000, 1_000_000
_MOST_REPORTS, _MOST_NAMED = 2400, 200
# How many numbers each kind of data may take. One takes about five bytes.
_FOR_TRACKS, _FOR_PACKETS, _FOR_MESSAGES, _FOR_DOTS = 150_000, 200_000, 80_000, 120_000
_CONTROLS = """<div id="replay">
<canvas id="map" role="img" aria-label="The network and the tracks at the chosen time"></canvas>
<canvas id="chart" role="img" aria-label="The error over time"></canvas>
<div id="controls"><button id="play">Play</button>
<input id="time" type="range" min="0" step="any" value="0" aria-label="Time">
<span id="clock"></span><select id="speed" aria-label="Speed"></select></div>
<p id="filters"></p><p id="status"></p><p id="key" class="note"></p>
<noscript>The replay needs JavaScript.</noscript></div>"""


@dataclass(frozen=True)
class Replay:
    """A player for one run. It shows in a notebook, and `html` is a self-contained page."""

    html: str = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. Its name must end in .html."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path}: a replay is a web page, so its name must end in .html")
        write_html(Path(path), self.html)

    def _repr_html_(self) -> str:
        frame = 'title="Replay of the run" sandbox="allow-scripts" width="100%" height="760"'
        return f'<div><iframe {frame} style="border:0" srcdoc="{escape(self.html)}"></iframe></div>'


def replay(run: Frames) -> Replay:
    return Replay(page("netsim replay", [player(run)]))


def player(run: Frames) -> str:
    # With no "<" left in the data, no name can close its element.
    data = json.dumps(_Recorder(run).data(), separators=(",", ":")).replace("<", r"\u003c")
    stored = f'<script id="run" type="application/json">{data}</script>'
    return f"{_CONTROLS}{stored}<script>{SCRIPT}</script>"


def _evenly(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, max(most, 2))).round().astype(int))


def _some(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    """At random, since every nth row could leave out a whole sensor."""
    if len(frame) <= most:
        return frame
    return frame.iloc[np.sort(np.random.default_rng(0).choice(len(frame), most, replace=False))]


def _whole(values: Any) -> list[Any]:
    """Rounded, with None for what is not known."""
    values = np.asarray(values, float)
    known = np.isfinite(values)
    rounded = np.where(known, values, 0).clip(-1e7, 1e7).round().astype(int).astype(object)
    return np.where(known, rounded, None).tolist()  # type: ignore[call-overload]


class _Recorder:
    def __init__(self, run: Frames) -> None:
        self.run, self.names = run, pd.Index(run.nodes["node"])
        self.best = best_filter(run)
        # The view follows the best filter where nothing else says where the target went.
        guide = [] if run._has_truth else [run.estimates[run.estimates["filter"] == self.best]]
        self.low, self.high = view(run, *guide)
        self.step = (self.high - self.low).max() / _STEPS
        tracks = len(run._targets()) * (5 * run.estimates["filter"].nunique() + 2)
        times = run.truth["time"].unique()
        self.times = times[_evenly(len(times), min(_MOST_REPORTS, _FOR_TRACKS // tracks))]
        self.fates = list(FATE_COLOURS)

    def data(self) -> dict[str, Any]:
        run, named = self.run, len(self.names) <= _MOST_NAMED
        corners = pd.DataFrame(run.area, columns=["x", "y"])
        outages = _some(run.outages[run.outages["node"].isin(self.names)], _FOR_MESSAGES // 4)
        routes = _some(run.routes, _FOR_MESSAGES // 4)
        return {
            "duration": run.duration,
            "ticks": _TICKS,
            "metresPerStep": self.step,
            "size": _whole((self.high - self.low) / self.step),
            "area": None if len(run.site) else self.places(corners),
            "walls": [self.places(each) for each in shapes(run.site, "outline", "hole", "wall")],
            "obstacles": [self.places(each) for each in shapes(run.site, "obstacle")],
            "names": self.names.tolist() if named else None,
            "roles": "".join(run.nodes["role"].map({"sink": "k", "relay": "r"}).fillna("s")),
            "nodes": self.places(run.nodes),
            "parents": self.indices(run.nodes["parent"]),
            "routes": self.rows(routes, ["time"], ["node", "parent"]),
            "outages": self.rows(outages, ["start", "end"], ["node"]),
            "times": self.ticks(self.times),
            "tags": run._targets(),
            "truth": [self.places(own) for own in by_target(self.reported(run.truth))],
            "scored": run._has_truth,
            "filters": self.filters(),
            "beliefs": self.dots(self.beliefs()),
            "network": run._has_network,
            "fates": self.tallies(),
            **self.packets(),
            **self.messages(),
        }

    def places(self, points: pd.DataFrame | np.ndarray) -> list[Any]:
        points = points[["x", "y"]] if isinstance(points, pd.DataFrame) else points
        return _whole((np.asarray(points, float) - self.low) / self.step)

    def ticks(self, times: Any) -> list[Any]:
        return _whole(np.asarray(times, float) / self.run.duration * _TICKS)

    def indices(self, names: pd.Series) -> list[int]:
        return self.names.get_indexer(names).tolist()

    def rows(self, frame: pd.DataFrame, times: list[str], nodes: list[str]) -> list[Any]:
        columns = [self.ticks(frame[k]) for k in times] + [self.indices(frame[k]) for k in nodes]
        return list(zip(*columns, strict=True))

    def reported(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame[frame["time"].isin(self.times)]

    def filters(self) -> list[dict[str, Any]]:
        run, errors = self.run, error_over_time(self.run)
        styles = filter_styles(errors.columns)
        peaks = errors.groupby(self.times.searchsorted(errors.index)).max()  # thinning hides none
        clouds = dict(iter(run.particles.groupby("filter")))
        return [
            {
                "name": name,
                "colour": styles[name]["color"],
                "shown": name == self.best or len(errors.columns) * len(run._targets()) <= 4,
                "errors": [float(f"{x:.3g}") if np.isfinite(x) else None for x in peaks[name]],
                "tracks": list(map(self.track, by_target(own))),
                "clouds": self.dots(clouds.get(name, run.particles[:0]), len(clouds)),
            }
            for name, own in self.reported(run.estimates).groupby("filter", sort=False)
        ]

    def track(self, own: pd.DataFrame) -> list[Any]:
        """Rows of x, y, the ellipse's two radii, and its angle in degrees."""
        shape = ellipse_axes(own) / (self.step, self.step, np.pi / 180)
        return _whole(np.c_[(own[["x", "y"]].to_numpy() - self.low) / self.step, shape])

    def beliefs(self) -> pd.DataFrame:
        """Each node's last estimate before each report."""
        own = self.run.node_estimates
        at = self.times.searchsorted(own["time"]).clip(max=len(self.times) - 1)
        keys = [key for key in ("target", "node", "time") if key in own]
        return own.assign(time=self.times[at]).drop_duplicates(keys, keep="last")

    def dots(self, frame: pd.DataFrame, sharing: int = 1) -> list[Any]:
        """Pairs of a time and its points."""
        most, groups = _FOR_DOTS // 2 // max(sharing, 1), frame.groupby("time").indices
        times = np.array(list(groups))[
            _evenly(len(groups), most // (60 * len(self.run._targets())))
        ]
        points = frame[["x", "y"]].to_numpy()
        chosen = (groups[time][_evenly(len(groups[time]), most // len(times))] for time in times)
        return [[t, self.places(points[i])] for t, i in zip(self.ticks(times), chosen, strict=True)]

    def tallies(self) -> list[dict[str, Any]]:
        """For each fate, how many of all samples, or else messages, have met it by each report."""
        packets = self.run._traffic()[0]
        ends = packets["arrived_at"].fillna(packets["sampled_at"]).groupby(packets["fate"])
        edges = np.r_[self.times[:-1], np.inf]
        counts = {fate: np.sort(own).searchsorted(edges, "right").tolist() for fate, own in ends}
        return [
            {"name": fate.replace("_", " "), "colour": colour, "counts": counts.get(fate)}
            for fate, colour in FATE_COLOURS.items()
        ]

    def packets(self) -> dict[str, Any]:
        """Rows of start, arrival, fate and the nodes on the way. A failed hop ends the way."""
        sent = self.run.packets[~self.run.packets["fate"].isin(UNSENT)]
        own = _some(sent, int(_FOR_PACKETS / (5 + sent["hops"].mean())) if len(sent) else 0)
        own = own.sort_values("sampled_at", kind="stable")
        ways = ways_taken(self.run, own)
        fates = pd.Index(self.fates).get_indexer(own["fate"]).clip(0).tolist()
        heads = zip(self.rows(own, ["sampled_at", "arrived_at"], []), fates, ways, strict=True)
        rows = [[*times, fate, *way] for times, fate, way in heads]
        return {"packets": rows, "allPackets": len(sent)}

    def messages(self) -> dict[str, Any]:
        """Rows of start, arrival, fate, sender and receiver, which is −1 for a broadcast."""
        own = _some(self.run.messages, _FOR_MESSAGES // 5).sort_values("time", kind="stable")
        fates = pd.Index(self.fates).get_indexer(own["fate"]).clip(0).tolist()
        rows = zip(
            self.rows(own, ["time", "arrived_at"], ["sender", "receiver"]), fates, strict=True
        )
        return {
            "messages": [[*row[:2], fate, *row[2:]] for row, fate in rows],
            "allMessages": len(self.run.messages),
        }
