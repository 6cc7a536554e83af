"""The command that shows how a file is read."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ._log_options import Raised, raised_limits, reads_logs
from ._terminal import say, show


@reads_logs
def inspect(
    file: Annotated[
        list[Path], typer.Argument(help="A log, a survey or a sensor list. Several read as one.")
    ],
    sensors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The sensor list that goes with it.")
    ] = None,
    limit: Raised = None,
    **options: Any,
) -> None:
    """Show how a file is read: columns, units, span, sensors and tags."""
    from .._core import validated
    from ..recordings import LogFormat, inspection

    for piece in inspection(file, sensors, validated(LogFormat, options), raised_limits(limit)):
        if isinstance(piece, str):
            say(piece)
        else:
            show(piece)
