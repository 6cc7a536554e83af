"""The error and the warning that netsim raises on purpose."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path

_PACKAGE = str(Path(__file__).parent.parent)
_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class InputError(ValueError):
    """Something the user gave cannot be used. The message names it and says why."""


class NetsimWarning(UserWarning):
    """The work went on, but something was left out or deserves a look."""


def warn(message: str) -> None:
    """Warn from the first frame outside netsim, which is the line that the user can act on."""
    if (collector := _collector.get()) is not None:
        collector.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NetsimWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather netsim's warnings instead of showing them. Unlike `warnings`, it suits threads."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def printable(text: str) -> str:
    """With control codes spelt out, so that a user's name cannot act on a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    options = sorted(choices)
    close = get_close_matches(str(word).lower(), options, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {listing(options, 30)}"
