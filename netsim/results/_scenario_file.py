"""A resolved scenario as a TOML file, beside copies of the files that it reads."""

import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from .._core import InputError, Limits
from .._io import InputFile
from ._folder import current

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


def read_scenario(folder: Path, files: list[str]) -> dict[str, Any]:
    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restored(item) for key, item in value.items()}
        if isinstance(value, str) and value.startswith("input-") and value in files:
            return InputFile(folder / value, InputFile(current(folder, Path(value).name)).stored())
        return value

    file = InputFile(current(folder, SCENARIO))
    try:
        return restored(tomllib.loads(file.text()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: is damaged: {error}") from None
