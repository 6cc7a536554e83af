"""Array types, and checks whose errors name the argument at fault."""

from datetime import UTC, date, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

_ONLY_FLOAT = frozenset({float})


def as_floats(name: str, value: ArrayLike) -> Array:
    """A private, contiguous copy. Masked entries and pandas' missing values become NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value.copy()
    if type(value) is list and _ONLY_FLOAT.issuperset(map(type, value)):
        return np.array(value)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cmM":
            raise TypeError(f"{array.dtype} values are not supported")
        if array.dtype == object:
            entries = [np.nan if type(x).__name__ == "NAType" else x for x in array.flat]
            return np.array([np.nan if x is None else float(x) for x in entries]).reshape(
                array.shape
            )
        array = np.array(array, dtype=np.float64, order="C")
        if isinstance(value, np.ma.MaskedArray):
            array[np.ma.getmaskarray(value)] = np.nan
        return array
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def as_seconds(name: str, value: Any, from_first: bool = False) -> Array:
    """Numbers or timedeltas, as seconds. With `from_first`, datetimes count from the earliest."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray:
        return value
    array = np.asarray(value)
    first = array.flat[0] if array.size else None
    if isinstance(first, date | timedelta | np.datetime64 | np.timedelta64):
        if (array != array).any():
            raise ValueError(f"{name} holds a missing time")
        if isinstance(first, date | np.datetime64):
            if not from_first:
                raise ValueError(f"{name} must be seconds or timedeltas; subtract the start time")
            array = _elapsed(array)
        second = timedelta(seconds=1) if array.dtype == object else np.timedelta64(1, "s")
        value = array / second
    return as_floats(name, value)


def _elapsed(moments: np.ndarray) -> np.ndarray:
    if getattr(moments.flat[0], "tzinfo", None):  # else Python would miss a change of the clocks
        moments = np.array([moment.astimezone(UTC) for moment in moments.flat], object)
    return np.asarray(moments - moments.min(keepdims=True))


def as_finite(name: str, value: ArrayLike) -> Array:
    array = as_floats(name, value)
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than `all` on small arrays
        raise ValueError(f"{name} holds NaN or infinity")
    return array


def as_matrices(name: str, value: Any, rows: int | None, columns: int | None) -> Array:
    """One matrix or a stack of them, as shape (count, rows, columns). None is any size."""
    given = as_finite(name, value)
    stack = given.reshape((1,) * (3 - given.ndim) + given.shape)
    fits = stack.ndim == 3 and rows in (None, stack.shape[1]) and columns in (None, stack.shape[2])
    if not fits or not stack.size:
        wanted = f"({rows or 'any'}, {columns or 'any'})"
        raise ValueError(f"{name} must have shape {wanted}, but has shape {given.shape}")
    return stack


def as_covariances(name: str, value: Any, size: int | None) -> Array:
    """As `as_matrices`, and each is symmetric and positive semi-definite."""
    stack = as_matrices(name, value, size, size)
    if stack.shape[1] != stack.shape[2]:
        raise ValueError(f"{name} must be a square matrix, but has shape {np.shape(value)}")
    variances = np.einsum("kii->ki", stack)
    # Judge correlations, so that a huge variance cannot hide a fault among small ones.
    scales = np.sqrt(np.where(variances == 0, 1.0, np.abs(variances)))
    correlations = stack / scales[:, :, None] / scales[:, None, :]
    if np.abs(correlations - correlations.swapaxes(1, 2)).max() > 1e-8:
        raise ValueError(f"{name} is not symmetric")
    if np.linalg.eigvalsh(correlations).min() < -1e-8:
        raise ValueError(f"{name} is not positive semi-definite")
    return (stack + stack.swapaxes(1, 2)) / 2
