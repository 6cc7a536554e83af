"""Array types, and checks whose errors name the argument at fault."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


def as_floats(name: str, value: ArrayLike) -> Array:
    """A private, contiguous copy. Masked entries become NaN."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("complex values are not supported")
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def as_finite(name: str, value: ArrayLike) -> Array:
    array = as_floats(name, value)
    if not np.isfinite(array).all():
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
