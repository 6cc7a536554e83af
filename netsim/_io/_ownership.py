"""Writing files without ever replacing one of the user's.

A hidden record in each folder has the name and the digest of every file that netsim wrote there.
So a file is also safe once the user has edited it, or has put another in its place.
"""

import hashlib
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from .._core import InputError, listing, printable
from ._storage import INTACT, check_is_plain, write_durably, writing

RECORD = ".netsim-written"
Recognise = Callable[[Path], bool]
"""Says whether a file that the record does not name is netsim's all the same, by its content."""


def write_files(
    files: Mapping[Path, bytes], recognise: Recognise | None = None, state: str = INTACT
) -> None:
    """Write all the files, or none if one would replace a file of the user's or the disk is full.

    Readers see each file's old content or its new one, never a part of either. `state` ends the
    message if nothing could be written.
    """
    changing = {path: data for path, data in files.items() if not _holds(path, data)}
    check_replaceable(changing, recognise)
    partials = {path: path.with_name(f".netsim-{uuid.uuid4().hex}.partial") for path in changing}
    try:
        for path, partial in partials.items():
            with writing(path, state):
                path.parent.mkdir(parents=True, exist_ok=True)
                write_durably(partial, files[path])
        record_as_ours({path: files[path] for path in changing}, state)
        done: list[str] = []
        for path, partial in partials.items():
            with writing(path, f"Only {listing(done)} changed" if done else state):
                partial.replace(path)
            done.append(path.name)
    finally:
        for partial in filter(Path.exists, partials.values()):
            partial.unlink()


def check_replaceable(paths: Iterable[Path], recognise: Recognise | None = None) -> None:
    """Refuse if a file of the user's has one of these paths. Call it before long work, too."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, but the name of a file is needed")
        check_is_plain(path)
        if path.exists() and path.stat().st_size and not is_ours(path, recognise):
            raise InputError(
                f"{path}: exists, and netsim did not write what it holds. It is left as it is; "
                "move it away, or choose another name"
            )


def is_ours(path: Path, recognise: Recognise | None = None) -> bool:
    """Whether the path is a file that netsim wrote, and that nobody has changed since."""
    if path.is_symlink() or not path.is_file():
        return False
    if digests := _recorded(path):
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() in digests
    return recognise is not None and recognise(path)


def record_as_ours(files: Mapping[Path, bytes], state: str = INTACT) -> None:
    """Call this before the files appear. Appending keeps the record whole under two writers."""
    for path, data in files.items():
        if (digest := hashlib.sha256(data).hexdigest()) not in _recorded(path):
            with writing(path, state), path.with_name(RECORD).open("ab") as record:
                record.write(f"\n{digest} {printable(path.name)}".encode())


def _recorded(path: Path) -> set[str]:
    check_is_plain(record := path.with_name(RECORD))
    lines = record.read_text("utf-8", "replace").split("\n") if record.exists() else []
    return {line[:64] for line in lines if line[65:] == printable(path.name)}


def _holds(path: Path, data: bytes) -> bool:
    alike = not path.is_symlink() and path.is_file() and path.stat().st_size == len(data)
    return alike and path.read_bytes() == data
