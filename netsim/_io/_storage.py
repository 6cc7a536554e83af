"""Writing to disk so that a full disk, a kill or a second process leaves earlier results whole."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .._core import InputError, __version__

LOCK = ".netsim.lock"
INTACT = "Earlier results are intact"


class StorageError(OSError):
    """Output could not be written. The message says what became of earlier results."""


@contextmanager
def writing(path: Path, state: str = INTACT) -> Iterator[None]:
    """Turn the system's errors into one that names the place, the cause and the `state` left."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        cause = error.strerror or str(error)
        raise StorageError(f"cannot write {path}: {cause}. {state}") from error


def write_durably(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def check_is_plain(path: Path) -> None:
    """Refuse a link, which could lead anywhere, and anything else that is not an ordinary file."""
    if path.is_symlink():
        raise InputError(f"{path}: is a symbolic link, which netsim does not follow here")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not an ordinary file")


def check_is_no_file(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, but a folder is needed")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and hold it. The system releases the lock if the process dies."""
    lock = FileLock(folder / LOCK)
    with writing(folder):
        check_is_no_file(folder)
        check_is_plain(folder / LOCK)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"{folder}: another netsim process is writing there") from None
    try:
        yield
    finally:
        lock.release()


def stamped(kind: str, version: int, content: dict[str, Any], indent: int | None = 1) -> bytes:
    """A JSON document that says what it is and in which format version."""
    stamp = {"netsim": kind, "format": version, "written_by": __version__}
    return json.dumps(stamp | content, indent=indent, allow_nan=False).encode()


def unstamped(text: str, source: object, kind: str, newest: int) -> dict[str, Any]:
    """Read what `stamped` wrote, refusing other documents and newer formats."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: is not a netsim {kind}; invalid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("netsim") != kind:
        raise InputError(f"{source}: is not a netsim {kind}")
    check_format(document.get("format"), newest, source)
    return {key: document[key] for key in document if key not in ("netsim", "format", "written_by")}


def check_format(version: Any, newest: int, source: object) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{source}: {version!r} is not a format version")
    if version > newest:
        raise InputError(
            f"{source}: has format {version}, but netsim {__version__} reads up to format "
            f"{newest}. Upgrade netsim to open it"
        )
