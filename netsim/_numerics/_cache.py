"""Keeping compiled kernels on disk. The cache only saves time, so no fault in it stops a run."""

import hashlib
import os
import re
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

from .._core import postponed_garbage_collection

_PACKAGE = Path(__file__).parent.parent
_WITH_KERNELS = ("_numerics", "models", "filters")
_SEEN_BY_KERNELS = re.compile(rb"@\w*kernel|\binline\b|@implements|\(NamedTuple\)|numba")


def cache_on_disk(dispatcher: Any) -> None:
    """Make a Numba function look in netsim's cache before it compiles."""
    compile: Callable[..., Any] = dispatcher.compile
    no_cache, function = dispatcher._cache, dispatcher.py_func

    def compile_or_load(signature: Any) -> Any:
        if (root := _cache_folder()) is None:
            return compile(signature)
        # A folder for each signature, so that compiling one holds up no worker that wants another.
        variant = hashlib.sha256(str(signature).encode()).hexdigest()[:8]
        folder = root / f"{function.__module__}.{function.__name__}-{variant}"
        with postponed_garbage_collection(), ExitStack() as stack:
            # Workers wait for the one that is compiling. Two writing at once could garble it.
            with suppress(OSError, NotImplementedError):  # a file system without locks
                stack.enter_context(FileLock(f"{folder}.lock"))
            try:
                # Numba would run damaged machine code as it finds it.
                seal = folder / "sha256"
                sealed = seal.read_bytes() if seal.exists() else b""
                if sealed != _digest(folder):
                    shutil.rmtree(folder, ignore_errors=True)
                    folder.mkdir()
                _enable_caching(dispatcher, folder)
                compiled = compile(signature)
                if (digest := _digest(folder)) != sealed:
                    seal.write_bytes(digest)
                return compiled
            except Exception:  # if the fault is not the cache's, it comes again
                dispatcher._cache = no_cache
                return compile(signature)

    dispatcher.compile = compile_or_load


def _digest(folder: Path) -> bytes:
    files = sorted(folder.glob("*/*.nb?"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest().encode()


def _enable_caching(dispatcher: Any, folder: Path) -> None:
    users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_choice


@cache
def _cache_folder() -> Path | None:
    """The first writable place, under a name that changes with any kernel's source.

    Numba only notices edits to the file that defines a kernel, not to the files it calls into.
    """
    paths = sorted(path for name in _WITH_KERNELS for path in (_PACKAGE / name).rglob("*.py"))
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
