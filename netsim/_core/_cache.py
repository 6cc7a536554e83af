"""Remembering what was parsed from input files, so that a study reads each one once."""

from collections import OrderedDict
from collections.abc import Callable
from threading import Lock
from typing import Any, TypeVar

from ._errors import collected_warnings, warn

T = TypeVar("T")

_FEWEST_RESULTS, _MOST_RESULTS = 4, 1024
_MOST_BYTES = 128_000_000  # of the files behind the results, which stand in for their size


def remembered(read: Callable[..., T]) -> Callable[..., T]:
    """Cache a reader's latest results, and repeat their warnings at every use.

    A sweep visits its points in turn, so the cache helps only if it holds all their variants.
    """
    known: OrderedDict[tuple[Any, ...], tuple[T, list[str], int]] = OrderedDict()
    lock = Lock()

    def reader(*arguments: Any) -> T:
        with lock:
            if arguments not in known:
                with collected_warnings() as messages:
                    known[arguments] = read(*arguments), messages, _file_bytes(arguments)
                while len(known) > _FEWEST_RESULTS and (
                    len(known) > _MOST_RESULTS
                    or sum(size for _, _, size in known.values()) > _MOST_BYTES
                ):
                    known.popitem(last=False)
            known.move_to_end(arguments)
            result, messages, _ = known[arguments]
        for message in messages:
            warn(message)
        return result

    return reader


def _file_bytes(value: Any) -> int:
    if hasattr(value, "stored"):
        return len(value.stored())
    inner = value if isinstance(value, tuple) else getattr(value, "__dict__", {}).values()
    return sum(map(_file_bytes, inner)) if not isinstance(value, type) else 0
