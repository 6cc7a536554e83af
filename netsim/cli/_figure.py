"""The --figure option."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .._core import InputError
from .._io import check_replaceable, write_files
from ._terminal import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FigureFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save the figure as a .pdf, .svg or .png file.")
]


def check_figure(path: Path | None) -> None:
    """Fail before long work, not after it."""
    if path is not None:
        if path.suffix.lower() not in (".pdf", ".svg", ".png"):
            raise InputError(f"--figure {path}: the name must end in .pdf, .svg or .png")
        check_replaceable([path])


def save_figure(path: Path | None, draw: Callable[[], "Figure"]) -> None:
    if path is not None:
        from .._io import figure_bytes

        (data,) = figure_bytes(draw(), [path.suffix[1:].lower()], dpi=200).values()
        write_files({path: data}, state="Only this figure is missing")
        say(f"Wrote {path}")
