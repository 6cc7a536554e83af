"""Replacing several files in a folder as one step, and leaving every other file alone.

New files are written to a staging folder. Renaming that folder is the commit. The files then move
into place, and until all have, readers look in the committed folder first.
"""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._core import InputError, listing
from .._io import InputFile, locked, stamped, unstamped, write_durably, writing

MANIFEST = "netsim.json"
REPORT = "report.html"
REPORT_MARK = '<meta name="generator" content="netsim">'
_STAGED, _COMMITTED = ".netsim-staged", ".netsim-committed"


def current(folder: Path, name: str) -> Path:
    moving = folder / _COMMITTED / name
    return moving if moving.exists() else folder / name


def kind_in(folder: Path) -> str | None:
    """What the folder's manifest says that it holds."""
    try:
        return str(json.loads(current(folder, MANIFEST).read_bytes())["netsim"])
    except (OSError, ValueError, TypeError, KeyError):
        return None


def read_manifest(folder: Path, kind: str, newest: int) -> dict[str, Any]:
    path = current(folder, MANIFEST)
    if not path.exists():
        state = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder}: {state}, so it holds no netsim results")
    if (held := kind_in(folder)) not in (kind, None):
        raise InputError(f"{folder}: holds a {held}, not a {kind}")
    return unstamped(InputFile(path).text(), path, kind, newest)


def is_our_report(path: Path) -> bool:
    with path.open("rb") as file:
        return REPORT_MARK.encode() in file.read(500)


def check_free(folder: Path, names: list[str], kind: str, version: int) -> list[str]:
    """Refuse to overwrite anything but an earlier result of this kind. Returns its files."""
    ours = []
    if current(folder, MANIFEST).exists():
        listed = read_manifest(folder, kind, version).get("files", [])
        ours = [
            name for name in listed if isinstance(name, str) and Path(name).name == name != ".."
        ]
    if foreign := [name for name in names if name not in ours and (folder / name).exists()]:
        raise InputError(
            f"{folder}: already holds {listing(foreign)}, which netsim did not write there. "
            "Choose another folder"
        )
    return ours


def write_folder(
    folder: Path, files: Mapping[str, bytes], kind: str, version: int, content: dict[str, Any]
) -> None:
    with locked(folder):
        replace_files(folder, files, kind, version, content)


def replace_files(
    folder: Path, files: Mapping[str, bytes], kind: str, version: int, content: dict[str, Any]
) -> None:
    """The caller holds the folder's lock."""
    staged = folder / _STAGED
    with writing(folder):
        _move_into_place(folder)
        earlier = check_free(folder, list(files), kind, version)
        manifest = stamped(kind, version, {**content, "files": list(files)})
        shutil.rmtree(staged, ignore_errors=True)
        try:
            staged.mkdir()
            for name, data in {**files, MANIFEST: manifest}.items():
                write_durably(staged / name, data)
            staged.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staged, ignore_errors=True)
        _move_into_place(folder)
        if (folder / REPORT).is_file() and is_our_report(folder / REPORT):
            earlier.append(REPORT)  # it describes what was here before
        for name in set(earlier) - set(files):
            (folder / name).unlink(missing_ok=True)


def _move_into_place(folder: Path) -> None:
    committed = folder / _COMMITTED
    if committed.is_dir():
        for path in sorted(committed.iterdir(), key=lambda path: path.name == MANIFEST):
            path.replace(folder / path.name)
        committed.rmdir()
