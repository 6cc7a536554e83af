"""Delimited text as people save it: finding the separator and the header, and reading numbers."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core import InputError, warn

_SAMPLE_LINES = 300
_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma comes late because decimals may hold one
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?) ?([^\W\d]*)")


@dataclass(frozen=True)
class Table:
    """Cells under their header. Columns are labelled by position, and rows by line number."""

    source: str
    header: list[str]
    cells: pd.DataFrame
    overlong: np.ndarray  # whether a row has more cells than the header

    def place(self, row: int) -> str:
        word = "row" if self.source.startswith("the ") else "line"
        return f"{word} {self.cells.index[row]}"


def table_from_frame(frame: pd.DataFrame, what: str) -> Table:
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind in "MmO":
        frame = frame.reset_index(names=[name or "index" for name in frame.index.names])
    cells = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
    return Table(f"the {what}", list(map(str, frame.columns)), cells, np.zeros(len(cells), bool))


def table_from_text(
    text: str, source: str, is_header: Callable[[list[str]], bool], names: list[str] | None = None
) -> Table | None:
    """The table under the first row that `is_header`, or None if there is no such row.

    Given `names`, the table starts at its first full row with a number, and may have more columns.
    """
    lines = [line[:1_000_000] for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    if not text.strip():
        raise InputError(f"{source}: is empty")
    separator = _separator(lines)
    for number, row in enumerate(_split(line, separator) for line in lines):
        if names is None and is_header(row):
            while not row[-1]:
                row.pop()
            return _read(text, source, separator, row, number + 1, strict=True)
        if names and len(row) >= len(names) and any(map(_NUMBER.fullmatch, map(_plain, row))):
            return _read(text, source, separator, names, number, strict=False)
    return None


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    """The first that splits most rows, or else the one that splits the most."""
    rows = [line for line in lines if line.strip()]
    counts = Counter({mark: sum(mark in row for row in rows) for mark in _SEPARATORS})
    most = max(counts[mark] for mark in _SEPARATORS[:-1])
    if most < len(rows) / 4:
        return " "
    return next(mark for mark in _SEPARATORS if counts[mark] >= 0.8 * most)


def _read(text: str, source: str, mark: str, header: list[str], skip: int, strict: bool) -> Table:
    body, width = "".join(text.split("\n", skip)[skip:]).rstrip(), len(header)
    ruler = mark.join("-" * (width + 1)) + "\n"  # fixes the width, whatever the first row holds
    try:
        cells = pd.read_csv(
            io.BytesIO((ruler + body).encode(errors="replace")),
            sep=r"\s+" if mark == " " else mark,
            header=None,
            usecols=range(width + 1),
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,  # in pieces, pandas 2 would see the ruler in the first alone
        ).iloc[1:]
    except ValueError as error:
        raise InputError(f"{source}: is not a readable table (a stray quote?): {error}") from None
    if (swallowed := body.count("\n") + 1 - len(cells)) and body:
        warn(f"{source}: {swallowed} line breaks are inside quotes, and do not start a row")
    cells.index += skip
    for column in cells:
        cells[column] = cells[column].str.strip()
    cells = cells[(cells != "").any(axis=1) & ~cells[0].str.startswith("```")]
    overlong = (cells[width] != "").to_numpy() & strict
    return Table(source, header, cells.drop(columns=width), overlong)


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().lower()
    return text.replace("−", "-").replace("–", "-").replace("μ", "u")


def numbers(column: pd.Series, units: Mapping[str, float] | None = None) -> np.ndarray:
    """A column as floats, with NaN where a cell is no number.

    A cell may end in one of `units`, each given with its factor; the factor of "" is the default.
    """
    factors = {"": 1.0, **(units or {})}
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan) * factors[""]
    codes, texts = pd.factorize(column.astype(str), use_na_sentinel=False)
    try:
        values = np.asarray(texts, dtype=object).astype(float) * factors[""]
    except (TypeError, ValueError):
        values = np.array([_number(str(text), factors) for text in texts.tolist()], float)
    return values[codes]


def _number(text: str, factors: Mapping[str, float]) -> float:
    found = _NUMBER.fullmatch(_plain(text))
    if not found or found[2] not in factors:
        return np.nan
    return float(found[1].replace(",", ".")) * factors[found[2]]
