"""Replacing several files in a folder as one step, and leaving every other file alone.

New files are written to a staging folder. Renaming that folder is the commit. The files then move
into place, and until all have, readers look in the committed folder first.
"""

import json
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._core import InputError, listing
from .._io import (
    InputFile,
    check_is_plain,
    check_replaceable,
    is_ours,
    locked,
    record_as_ours,
    stamped,
    unstamped,
    write_durably,
    writing,
)

MANIFEST = "netsim.json"
REPORT = "report.html"
REPORT_MARK = '<meta name="generator" content="netsim">'
_STAGED, _COMMITTED = ".netsim-staged", ".netsim-committed"
_JOURNAL = "runs.jsonl"
# Whatever a manifest lists, no other name is moved, replaced or removed.
_STORED_NAME = re.compile(
    r"netsim\.json|scenario\.toml|\w+\.(?:parquet|geojson)|figure\.png|input-[^/\\\0]+"
)


def current(folder: Path, name: str) -> Path:
    """Where the folder's file of this name is now. A link is refused, as it could lead outside."""
    moving = _inner_folder(folder, _COMMITTED) / name
    path = moving if moving.exists() else folder / name
    check_is_plain(path)
    return path


def _inner_folder(folder: Path, name: str) -> Path:
    if (path := folder / name).is_symlink() or path.is_file():
        raise InputError(f"{path}: is a symbolic link or a file, not a folder of netsim's")
    return path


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


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return REPORT_MARK.encode() in file.read(500)


def check_free(folder: Path, names: list[str], kind: str, version: int) -> list[str]:
    """Refuse to overwrite anything but an earlier result of this kind. Returns its files."""
    ours = []
    _inner_folder(folder, _STAGED)
    if current(folder, MANIFEST).exists():
        listed = read_manifest(folder, kind, version).get("files")
        listed = listed if isinstance(listed, list) else []
        ours = [name for name in listed if isinstance(name, str) and _STORED_NAME.fullmatch(name)]
    for name in {*names, *ours, _JOURNAL}:
        check_is_plain(folder / name)
    if foreign := [name for name in names if name not in ours and (folder / name).exists()]:
        raise InputError(
            f"{folder}: already holds {listing(foreign)}, which netsim did not write there. "
            "Choose another folder"
        )
    # Users redraw figures and save them under the same name.
    check_replaceable([folder / name for name in names if _is_figure(name)], lambda _: True)
    return [name for name in ours if not _is_figure(name) or is_ours(folder / name, lambda _: True)]


def _is_figure(name: str) -> bool:
    return name.startswith("figure.")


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
            record_as_ours({folder / name: files[name] for name in filter(_is_figure, files)})
            staged.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staged, ignore_errors=True)
    with writing(folder, "The new results have replaced the earlier ones, and can be opened"):
        _move_into_place(folder)
        if is_ours(folder / REPORT, is_report):
            earlier.append(REPORT)  # it describes what was here before
        for name in set(earlier) - set(files):
            (folder / name).unlink(missing_ok=True)


def _move_into_place(folder: Path) -> None:
    committed = _inner_folder(folder, _COMMITTED)
    if not committed.is_dir():
        return
    paths = sorted(committed.iterdir(), key=lambda path: path.name == MANIFEST)
    for path in paths:
        check_is_plain(path)
        if not _STORED_NAME.fullmatch(path.name):
            raise InputError(f"{path}: is not a file that netsim stores. Move it away first")
    for path in paths:
        path.replace(folder / path.name)
    committed.rmdir()
