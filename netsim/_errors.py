"""The error and the warning that netsim raises on purpose."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Something the user gave cannot be used. The message names it and says why."""


class NetsimWarning(UserWarning):
    """The work went on, but something was left out or deserves a look."""


def warn(message: str) -> None:
    """Warn from the first frame outside netsim, which is the line that the user can act on."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NetsimWarning, stacklevel=level)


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
