"""A progress bar that stays away from short jobs, and from output that is not a screen."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

Report = Callable[[float], None]
_PATIENCE = 1.0
_HTML = '{} <progress value="{:.3f}"></progress>'


@contextmanager
def progress_bar(label: str, total: float, wanted: bool) -> Iterator[Report]:
    """Yields a function to call with the amount done so far."""
    due = time.monotonic() + _PATIENCE if wanted else float("inf")
    draw: Report | None = None

    def report(done: float) -> None:
        nonlocal due, draw
        if time.monotonic() >= due:
            due = time.monotonic() + 0.2
            draw = draw or stack.enter_context(_bar(label, total))
            draw(done)

    with ExitStack() as stack:
        yield report


@contextmanager
def _bar(label: str, total: float) -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_jupyter:  # rich's own bar would need ipywidgets there
        from IPython.display import HTML, display

        cell = display(HTML(label), display_id=True)
        try:
            yield lambda done: cell.update(HTML(_HTML.format(label, done / total)))
        finally:
            cell.update({"text/plain": ""}, raw=True)
        return
    with Progress(
        console=console, transient=True, auto_refresh=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=True)
