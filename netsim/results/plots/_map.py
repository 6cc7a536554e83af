"""The site as a backdrop for other plots."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Ellipse, Rectangle

from ..._io import finish

if TYPE_CHECKING:
    from .._result import Result

_RADIUS_95 = np.sqrt(-2 * np.log(0.05))
_ROLES = {"sensor": ("^", "0.35", 1), "relay": ("D", "white", 0.6), "sink": ("*", "black", 4)}


def segments(nodes: pd.DataFrame, senders: pd.Series, receivers: pd.Series) -> np.ndarray:
    places = nodes.set_index("node")[["x", "y"]]
    return np.stack([places.loc[senders].to_numpy(), places.loc[receivers].to_numpy()], axis=1)


def draw_site(axes: Axes, result: "Result", routes: bool = True, forwarders: bool = True) -> None:
    """The view holds the area, the nodes and the truth, but does not chase a lost filter."""
    nodes, (low, high) = result.nodes, np.array(result.area)
    axes.add_patch(Rectangle(low, *(high - low), fill=False, color="0.75", lw=0.8))
    routed = nodes[nodes["parent"] != ""]
    if routes and len(routed):
        lines = segments(nodes, routed["node"], routed["parent"])
        axes.add_collection(
            LineCollection(list(lines), colors="0.8", linewidths=0.9, label="route")
        )
    size = float(np.clip(3000 / len(nodes), 2, 40))
    for role, (marker, colour, scale) in _ROLES.items():
        if len(own := nodes[nodes["role"] == role]) and (forwarders or role == "sensor"):
            area = scale * (40 if role == "sink" else size)
            look = {"marker": marker, "color": colour, "edgecolors": "0.2", "linewidths": 0.6}
            axes.scatter(own["x"], own["y"], area, label=role, zorder=4, **look)  # type: ignore[arg-type]
    points = np.vstack([low, high, nodes[["x", "y"]], result.truth[["x", "y"]].dropna()])
    margin = 0.05 * np.ptp(points, axis=0).max()
    (left, bottom), (right, top) = points.min(axis=0) - margin, points.max(axis=0) + margin
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    finish(axes, "x (m)", "y (m)")
    axes.grid(False)


def ellipse(estimate: pd.Series, colour: str) -> Ellipse:
    """The region that holds the position with a chance of 95%, if the filter is right."""
    xx, xy, yy = np.nan_to_num(estimate[["var_x", "cov_xy", "var_y"]].to_numpy(float))
    variances, directions = np.linalg.eigh([[xx, xy], [xy, yy]])
    width, height = 2 * _RADIUS_95 * np.sqrt(variances.clip(0))
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    centre = estimate["x"], estimate["y"]
    return Ellipse(centre, width, height, angle=angle, fill=False, color=colour, lw=0.7, alpha=0.7)
