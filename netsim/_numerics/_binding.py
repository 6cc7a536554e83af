"""Calling a kernel many times on the same arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def bound(kernel: Any, *arguments: Any) -> Callable[[], Any]:
    """`kernel` with these arguments, whose arrays the caller fills anew before each call.

    Numba works out the arguments' types at every call, which takes ten times as long as a small
    Kalman step. Here it does so once.
    """
    if hasattr(kernel, "compile"):  # it is a plain function under NUMBA_DISABLE_JIT
        types = tuple(map(numba.typeof, arguments))
        known = kernel.overloads.get(types)
        kernel = kernel.compile(types) if known is None else known.entry_point
    return partial(kernel, *arguments)
