"""How netsim compiles its hot loops.

A kernel never allocates: its caller passes every array it writes to. That lets Numba drop
reference counting, which would otherwise cost more than a Kalman update. No kernel uses the
fast-math flags that assume away NaN or infinity.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from ._cache import cache_on_disk

F = TypeVar("F", bound=Callable[..., Any])

_PUBLIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
try:
    from numba.core.cpu import CPUTargetOptions

    from ._pipelines import LINKED, SMALL, UNROLLED, USUAL

    _KERNEL = _PUBLIC | {"_nrt": False, "no_cfunc_wrapper": True}
    _INLINE = _KERNEL | {"forceinline": True, "no_cpython_wrapper": True}
    if not all(hasattr(CPUTargetOptions, option) for option in _INLINE):
        raise ImportError("this Numba lacks an option")
    MAKES_OBJECTS = _INLINE | {"_nrt": True}
except (ImportError, AttributeError, TypeError):
    _KERNEL = _INLINE = MAKES_OBJECTS = _PUBLIC
    LINKED = SMALL = UNROLLED = USUAL = {}

INLINE = _INLINE | LINKED


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is compiled on first use and cached on disk."""
    return _cached(function, _KERNEL | USUAL)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _cached(function, _KERNEL | USUAL | {"fastmath": {"contract", "reassoc"}})


def matrix_kernel(function: F) -> F:
    """A kernel whose loops run over small matrices."""
    return _cached(function, _KERNEL | SMALL)


def inline(function: F) -> F:
    """Compile a function that only kernels call. It is optimised as part of each of them."""
    return cast(F, numba.njit(**INLINE)(function))


def unrolled(function: F) -> F:
    """As `inline`, for a function with loops that must be unrolled or vectorised even there."""
    return cast(F, numba.njit(**_INLINE | UNROLLED)(function))


def _cached(function: F, options: dict[str, Any]) -> F:
    compiled = numba.njit(**options)(function)
    with suppress(AttributeError):  # NUMBA_DISABLE_JIT, or a Numba that is built otherwise
        cache_on_disk(compiled)
    return cast(F, compiled)


with suppress(ImportError, AttributeError):
    from numba.core import event

    class _Announcer(event.Listener):
        """Says why the first run pauses."""

        announced = False

        def on_start(self, started: Any) -> None:
            ours = getattr(started.data.get("dispatcher"), "__module__", "").startswith("netsim.")
            if ours and not self.announced:
                self.announced = True
                message = "netsim: compiling the filters; later runs reuse the result."
                print(message, file=sys.stderr)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", _Announcer())
