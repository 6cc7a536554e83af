"""How netsim compiles its hot loops, and where it caches them.

A kernel never allocates: its caller passes every array it writes to. That lets Numba drop
reference counting, which would otherwise cost more than a Kalman update. No kernel uses the
fast-math flags that assume away NaN or infinity.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import compiler, compiler_machinery, event, lowering, typed_passes

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_WITH_KERNELS = ("_numerics", "models", "filters")
_SEEN_BY_KERNELS = re.compile(rb"@\w*kernel|\binline\b|@implements|\(NamedTuple\)")


class _CompactLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "netsim_compact_lowering"
    lowering_class = _CompactLower


class _Compact(compiler.CompilerBase):
    """Stops LLVM unrolling loops that run a handful of times, which halves the compile time."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
INLINE = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": _Compact}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is compiled on first use and cached on disk."""
    return _cached(function, _OPTIONS)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _cached(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


def matrix_kernel(function: F) -> F:
    """A kernel whose loops run over small matrices."""
    return _cached(function, _OPTIONS | {"pipeline_class": _Compact})


def inline(function: F) -> F:
    """Compile a function that only kernels call. It is optimised as part of each of them."""
    return cast(F, numba.njit(**INLINE)(function))


def unrolled(function: F) -> F:
    """As `inline`, for a function with a loop of fixed length that must vanish."""
    return cast(F, numba.njit(**INLINE | {"pipeline_class": compiler.Compiler})(function))


def _cached(function: F, options: dict[str, Any]) -> F:
    compiled = numba.njit(**options)(function)
    folder = _cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_choice
        compiled.compile = _one_at_a_time(compiled.compile, folder / f"{function.__name__}.lock")
    return cast(F, compiled)


def _one_at_a_time(compile: Callable[..., Any], lock: Path) -> Callable[..., Any]:
    """Workers wait for the one that is compiling. Two writing at once could garble the cache."""

    def locked(signature: Any) -> Any:
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a file system without locks
                stack.enter_context(FileLock(lock))
            return compile(signature)

    return locked


@cache
def _cache_folder() -> Path | None:
    """The first writable place, under a name that changes with any kernel's source.

    Numba only notices edits to the file that defines a kernel, not to the files it calls into.
    """
    paths = sorted(path for name in _WITH_KERNELS for path in (_PACKAGE / name).glob("*.py"))
    sources = filter(_SEEN_BY_KERNELS.search, (path.read_bytes() for path in paths))
    digest = hashlib.sha256(b"".join(sources))
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", users_cache):
        if base:
            folder = Path(base) / f"netsim-{digest.hexdigest()[:12]}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError:
                continue
            if os.access(folder, os.W_OK):
                return folder
    return None


class _Announcer(event.Listener):
    """Says why the first run pauses."""

    announced = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        ours = getattr(dispatcher, "__module__", "").startswith("netsim.")
        if ours and not self.announced:
            self.announced = True
            print("netsim: compiling the filters; later runs reuse the result.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
