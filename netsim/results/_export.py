"""CSV files in which no name turns into a formula when a spreadsheet opens them."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from .._io import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def _inert(value: object) -> object:
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r", "\n"))
    ):
        return "'" + value
    return value


def write_csv(frames: Mapping[str, pd.DataFrame], folder: str | os.PathLike[str]) -> None:
    for name, frame in frames.items():
        frame = frame.rename(columns=_inert)
        for column in frame.columns:
            if frame[column].dtype.kind not in "biuf":
                frame[column] = frame[column].map({x: _inert(x) for x in frame[column].unique()})
        # Quoted text stays whole even where a spreadsheet splits at semicolons.
        text = frame.to_csv(index=False, quoting=2, lineterminator="\n")
        write_atomically(Path(folder) / f"{name}.csv", text.encode("utf-8-sig"))
