"""The look that all plots share."""

import io
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from .._core import InputError
from ._fonts import add_fallback_fonts

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999", "#B8AC00")
"""After Okabe and Ito, so that colour-blind readers can tell them apart."""
_OWN_STYLES = {"kf": 0, "ekf": 1, "ukf": 2, "pf": 3, "particle": 3}
_MORE_COLOURS = ("#E69F00", "#56B4E9", "#332288", "#882255", "#999933", "#777777", "#44AA99")
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osD^vP*X"


class _Figure(Figure):
    def draw(self, renderer: Any) -> None:
        add_fallback_fonts(self)
        with warnings.catch_warnings():  # netsim has warned once; Matplotlib would for each letter
            warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from font")
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(width: float, height: float) -> Figure:
    """It needs no display. If a script has imported pyplot, `plt.show()` shows it."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": "constrained"}
    if "matplotlib.pyplot" in sys.modules and "ipykernel" not in sys.modules:
        return sys.modules["matplotlib.pyplot"].figure(FigureClass=_Figure, **options)
    return _Figure(**options)


def offscreen_figure(width: float, height: float, dpi: int) -> Figure:
    """One that `plt.show()` never shows."""
    return _Figure((width, height), dpi, layout="constrained")


def axes_for(ax: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    """The user's axes and their figure, or else a new figure of this size in inches."""
    if ax is None:
        ax = new_figure(width, height).subplots()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax: must be one Matplotlib Axes, but is a {type(ax).__name__}")
    figure: Any = ax.figure
    return figure.figure, ax  # past any subfigure


def figure_bytes(figure: Figure, kinds: Iterable[str], dpi: int = 100) -> dict[str, bytes]:
    """Render the figure as "png", "pdf" or "svg", and let go of it. The bytes hold no date."""
    undated: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    rendered = {}
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "netsim"}):  # journals refuse Type 3 fonts
        for kind in kinds:
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, metadata=undated.get(kind))
            rendered[kind] = buffer.getvalue()
    if figure.canvas.manager is not None:
        sys.modules["matplotlib.pyplot"].close(figure)
    return rendered


def png(figure: Figure, dpi: int = 100) -> bytes:
    return figure_bytes(figure, ["png"], dpi)["png"]


def filter_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour, a dash and a marker for each filter. They follow from its name, not its place.

    Only where two names ask for the same colour does the later in the alphabet take another.
    """
    colours, places = (*COLOURS[:4], *_MORE_COLOURS), dict[str, int]()
    for name in sorted(set(names), key=lambda name: (name not in _OWN_STYLES, name)):
        start = sum(map(ord, name))
        wishes = [_OWN_STYLES[name]] if name in _OWN_STYLES else []
        wishes += [4 + (start + step) % len(_MORE_COLOURS) for step in range(len(_MORE_COLOURS))]
        free = (i for i in (*wishes, *range(len(places) + 1)) if i not in places.values())
        places[name] = next(free)
    return {
        name: style(i) | {"color": colours[i % len(colours)], "marker": MARKERS[i % len(MARKERS)]}
        for name, i in places.items()
    }


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def literal(name: object, longest: int = 40) -> str:
    """A user's name as Matplotlib text: never mathematics, and never hidden from a legend."""
    text = "".join(char if char.isprintable() else " " for char in str(name))
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def finish(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y, title=title, axisbelow=True)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)


def legend_below(figure: Figure, extra: Sequence[Artist] = ()) -> None:
    """One legend for all the axes, where it can cover nothing."""
    if not (entries := _entries(figure.axes, extra)):
        return
    widths = [0.62 + 0.075 * len(label) for label in entries]
    for rows in range(1, len(widths) + 1):
        columns = [widths[i : i + rows] for i in range(0, len(widths), rows)]
        if sum(map(max, columns)) + 0.2 * len(columns) < figure.get_figwidth():
            break
    options: dict[str, Any] = {"ncols": len(columns), "frameon": False, "columnspacing": 1.4}
    figure.legend(entries.values(), entries, loc="outside lower center", **options)


def legend_for(axes: Axes, own: bool, extra: Sequence[Artist] = ()) -> None:
    """Below a figure that is our `own`. In the user's figure, it belongs to its axes."""
    if own:
        legend_below(axes.figure, extra)  # type: ignore[arg-type]
    elif entries := _entries([axes], extra):
        place: dict[str, Any] = {"ncols": 1 + len(entries) // 7}
        if axes.images or axes.get_aspect() == 1:  # a picture or a map has no empty corner
            below = axes.transAxes + ScaledTranslation(0, -0.48, axes.figure.dpi_scale_trans)
            place = {"ncols": 3, "loc": "upper center", "frameon": False, "columnspacing": 1}
            place |= {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        axes.legend(entries.values(), entries, fontsize="small", **place)
    if not own:  # our own figures do this when they are drawn
        add_fallback_fonts(axes)


def _entries(panels: Iterable[Axes], extra: Sequence[Artist]) -> dict[str, Artist]:
    handles = [handle for axes in panels for handle in axes.get_legend_handles_labels()[0]]
    return {str(handle.get_label()): _key_for(handle) for handle in [*handles, *extra]}


def _key_for(handle: Artist) -> Artist:
    """Matplotlib 3.9 and 3.10.0 cannot put a subfigure's polygons in the figure's legend."""
    if not isinstance(handle, PolyCollection):
        return handle
    drawn: Any = handle
    return Patch(
        facecolor=next(iter(drawn.get_facecolor()), "none"),
        edgecolor=next(iter(drawn.get_edgecolor()), "none"),
        linewidth=drawn.get_linewidth()[0],
        hatch=drawn.get_hatch(),
    )
