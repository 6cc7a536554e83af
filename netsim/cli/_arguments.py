"""Options that several commands share, and the reading of their values."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from .._core import InputError

ScenarioPath = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="A TOML file, or a folder of results.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted scenario key; `none` unsets it."),
]
Seed = Annotated[int | None, typer.Option(help="In place of the scenario's seed.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Save the frames and a figure here.")]
Runs = Annotated[int, typer.Option(help="Runs at each point.")]
Jobs = Annotated[int | None, typer.Option(help="Local workers. Default: all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


def pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"{option} {text}: expected KEY=VALUE")
        if key in found:
            raise InputError(f"{option} {key}: is given twice")
        found[key] = value
    return found


def settings(option: str, texts: list[str] | None) -> dict[str, Any]:
    from ..simulation import parse_value

    return {key: parse_value(value) for key, value in pairs(option, texts).items()}


def split_values(key: str, text: str) -> list[Any]:
    """Split at the commas that are outside brackets and quotes."""
    from ..simulation import parse_value

    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, flags=re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if not all(item.strip() for item in items):
        raise InputError(f"--vary {key}={text}: one of the values is empty")
    return list(map(parse_value, items))
