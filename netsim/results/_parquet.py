"""Frames as Parquet files, also when a column holds whatever a user's program logged."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core import InputError

_AS_JSON = "json_columns"  # in the file's metadata
_DEEPEST = 20


def parquet(frame: pd.DataFrame) -> bytes:
    """A column of mixed or nested values, which Parquet cannot hold as it is, becomes JSON text."""
    if mixed := [name for name in frame if not _is_plain(frame[name])]:
        frame = frame.copy(deep=False)
        for name in mixed:
            frame[name] = [json.dumps(_jsonable(value)) for value in frame[name]]
        frame.attrs = {_AS_JSON: mixed}
    buffer = io.BytesIO()
    frame.to_parquet(buffer, index=False)
    return buffer.getvalue()


def read_parquet(path: Path) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path)
        for name in frame.attrs.pop(_AS_JSON, ()):
            frame[name] = pd.Series(list(map(json.loads, frame[name])), dtype=object)
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path}: is missing or damaged: {error}") from None
    return frame


def _is_plain(column: pd.Series) -> bool:
    if column.dtype != object:
        return column.dtype.kind != "c"
    texts = column.dropna()
    if not len(texts):
        return True
    if pd.api.types.infer_dtype(texts) != "string":
        return False
    try:
        "".join(texts.unique()).encode()
    except UnicodeEncodeError:
        return False
    return True


def _jsonable(value: Any, depth: int = 0) -> Any:
    """Arrays, tuples and sets become lists, and other objects their `repr`."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    if depth < _DEEPEST and isinstance(value, dict):
        return {str(key): _jsonable(item, depth + 1) for key, item in value.items()}
    if depth < _DEEPEST and isinstance(value, list | tuple | set | frozenset):
        return [_jsonable(item, depth + 1) for item in value]
    return repr(value)
