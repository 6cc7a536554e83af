"""Handing the gist of how each file was read to whoever shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_show: ContextVar[Callable[[str], None] | None] = ContextVar("show", default=None)


@contextmanager
def gists_to(show: Callable[[str], None]) -> Iterator[None]:
    """Call `show` with a line or two about each log or survey that is read meanwhile."""
    token = _show.set(show)
    try:
        yield
    finally:
        _show.reset(token)


def announce(gist: str) -> None:
    if show := _show.get():
        show(gist)
