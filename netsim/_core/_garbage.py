"""Keeping the garbage collector out of the way."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """At its usual rate, Python spends a third of a large run rescanning objects still in use."""
    usual, *older = gc.get_threshold()
    if raised := 0 < usual < _OBJECTS_BETWEEN_COLLECTIONS:
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *older)
    try:
        yield
    finally:
        if raised:
            gc.set_threshold(usual, *older)


@contextmanager
def postponed_garbage_collection() -> Iterator[None]:
    """Leave the objects that are made meanwhile to the next full collection."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if not gc.get_freeze_count():  # what the program has frozen must stay so
                gc.freeze()
                gc.unfreeze()  # into the oldest generation, without a search
            gc.enable()
