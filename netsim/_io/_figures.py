"""The look that all plots share."""

import io
import sys
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999", "#B8AC00")
"""After Okabe and Ito, so that colour-blind readers can tell them apart."""
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osD^vP*X"


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(width: float, height: float) -> Figure:
    """It needs no display. If a script has imported pyplot, `plt.show()` shows it."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": "constrained"}
    if "matplotlib.pyplot" in sys.modules and "ipykernel" not in sys.modules:
        return sys.modules["matplotlib.pyplot"].figure(FigureClass=_Figure, **options)
    return _Figure(**options)


def png(figure: Figure, dpi: int = 100) -> bytes:
    """Render the figure and let go of it."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    if figure.canvas.manager is not None:
        sys.modules["matplotlib.pyplot"].close(figure)
    return buffer.getvalue()


def style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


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
    handles = [h for axes in figure.axes for h in axes.get_legend_handles_labels()[0]]
    entries = {str(handle.get_label()): handle for handle in [*handles, *extra]}
    widest = max(map(len, entries), default=1)
    columns = max(1, int(figure.get_figwidth() / (0.65 + 0.075 * widest)))
    rows = -(-len(entries) // columns)
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=-(-len(entries) // rows),
        frameon=False,
    )
