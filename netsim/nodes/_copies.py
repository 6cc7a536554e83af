"""Copies of payloads, so that no node can change what another one holds."""

import copy
from functools import lru_cache
from typing import Any

import numpy as np

from ._values import Message, Received

_IMMUTABLE = frozenset({type(None), bool, int, float, str, bytes, np.float64})


def own_copy(value: Any) -> Any:
    """A deep copy. The usual payloads skip `copy.deepcopy`, which costs more than a hop."""
    return value if type(value) in _IMMUTABLE else _copy(value, [])


def copy_of(value: Any) -> tuple[Any, list[Any]]:
    """A deep copy, and those of its parts that could be changed."""
    mutables: list[Any] = []
    return _copy(value, mutables), mutables


def lock(mutables: list[Any]) -> bool:
    """Make the arrays among these read-only. Returns whether none of them can then be changed."""
    is_locked = True
    for each in mutables:
        if type(each) is np.ndarray and not each.dtype.hasobject:
            each.setflags(write=False)
        else:
            is_locked = False
    return is_locked


def _copy(value: Any, mutables: list[Any]) -> Any:
    """The copy's parts that could be changed are added to `mutables`."""
    kind: Any = type(value)
    if kind in _IMMUTABLE:
        return value
    if (copy_kind := _tuple_class(kind)) is None:
        is_plain = kind is np.ndarray and not value.dtype.hasobject
        mutables.append(value.copy() if is_plain else copy.deepcopy(value))
        return mutables[-1]
    if _IMMUTABLE.issuperset(map(type, value)) and not hasattr(value, "__dict__"):
        return value
    items = []
    for each in value:
        items.append(each if type(each) in _IMMUTABLE else _copy(each, mutables))
    return tuple.__new__(copy_kind, items)


@lru_cache(256)
def _tuple_class(kind: type) -> Any:
    """The class of a tuple's or a named tuple's copy; None for anything else."""
    if kind is Received:  # as a payload, a received message is a plain one
        return Message
    return kind if kind is tuple or (issubclass(kind, tuple) and hasattr(kind, "_fields")) else None
