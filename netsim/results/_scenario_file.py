"""A resolved scenario as a TOML file, beside copies of the files that it reads."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomli_w

from .._core import InputError, Limits
from .._io import InputFile
from ._folder import MANIFEST, current

SCENARIO = "scenario.toml"


def portable(value: Any, inputs: dict[str, bytes], limits: Limits | None = None) -> Any:
    """`value` in types that TOML and JSON have. Input files go into `inputs`, by new names."""
    if isinstance(value, dict):
        return {
            str(key): portable(item, inputs, limits)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple):
        return [portable(item, inputs, limits) for item in value]
    if isinstance(value, InputFile):
        stored = value.stored(limits)
        inputs[value.portable_name] = stored
        return value.portable_name
    if isinstance(value, str | int | float):
        return value
    # Code is never stored, so an object of the user's leaves only its name.
    return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"


def scenario_text(scenario: dict[str, Any]) -> str:
    return tomli_w.dumps(portable(scenario, {}))


def scenario_files(scenario: dict[str, Any]) -> dict[str, bytes]:
    inputs: dict[str, bytes] = {}
    return {SCENARIO: tomli_w.dumps(portable(scenario, inputs)).encode(), **inputs}


class _StoredText(str):
    """Text of a stored scenario. As the name of a file, it reaches only into its own folder."""

    folder: Path

    def _as_input_file(self) -> InputFile:
        name = str(self)
        if re.search(r"[/\\\0]", name) or Path(name).name != name:
            raise InputError(
                f"{name!r} lies outside {self.folder}, and a stored scenario may read only the "
                "files beside it"
            )
        return InputFile(self.folder / name, InputFile(current(self.folder, name)).stored())


def is_stored_scenario(path: Path) -> bool:
    """Whether this is a folder of results, or the scenario file in one."""
    folder = path.parent if path.name == SCENARIO and not path.is_dir() else path
    return folder.is_dir() and current(folder, MANIFEST).exists()


def read_scenario(folder: Path, files: Collection[str] = ()) -> dict[str, Any]:
    """The folder may come from anyone. The inputs that are among `files` are read at once."""

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restored(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(restored, value))
        if not isinstance(value, str):
            return value
        text = _StoredText(value)
        text.folder = folder.absolute()
        return text._as_input_file() if value.startswith("input-") and value in files else text

    file = InputFile(current(folder, SCENARIO))
    try:
        return restored(tomllib.loads(file.text()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file}: is damaged: {error}") from None
