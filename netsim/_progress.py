"""A progress bar that stays away from short jobs, and from output that is not a screen."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_PATIENCE = 1.0


@contextmanager
def progress_bar(label: str, total: float, wanted: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the amount done so far."""
    due = time.monotonic() + _PATIENCE if wanted else float("inf")
    bar: Any = None

    def report(done: float) -> None:
        nonlocal due, bar
        if time.monotonic() < due:
            return
        due = time.monotonic() + 0.2
        if bar is None:
            bar = stack.enter_context(_bar())
            bar.add_task(label, total=total)
        bar.update(bar.task_ids[0], completed=done, refresh=True)

    with ExitStack() as stack:
        yield report


def _bar() -> Any:
    import importlib.util

    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_jupyter and importlib.util.find_spec("ipywidgets") is None:
        console = Console(force_jupyter=False, force_terminal=True)  # a notebook shows this as text
    return Progress(
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not (console.is_terminal or console.is_jupyter),
    )
