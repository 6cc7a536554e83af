"""Small dense linear algebra for kernels. Unlike LAPACK's, it accepts singular covariances."""

import math

import numpy as np

from ._arrays import Array
from ._compiled import inline, matrix_kernel


@inline
def cholesky(matrix: Array, root: Array, size: int) -> bool:
    """Lower factor of the leading block. Directions with no variance get a zero column.

    Returns whether the block was positive definite.
    """
    definite = True
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= root[j, k] * root[j, k]
            root[k, j] = 0.0
        if pivot <= 1e-15 * matrix[j, j] or pivot <= 0.0:
            definite = False
            root[j, j] = scale = 0.0
        else:
            root[j, j] = math.sqrt(pivot)
            scale = 1.0 / root[j, j]
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            root[i, j] = entry * scale
    return definite


@inline
def solve_lower(root: Array, vector: Array, size: int) -> None:
    """vector ← L⁻¹ vector, with zero in directions that have no variance."""
    for i in range(size):
        entry = vector[i]
        for k in range(i):
            entry -= root[i, k] * vector[k]
        vector[i] = entry / root[i, i] if root[i, i] > 0.0 else 0.0


@inline
def solve_upper(root: Array, vector: Array, size: int) -> None:
    """vector ← L⁻ᵀ vector, with zero in directions that have no variance."""
    for i in range(size - 1, -1, -1):
        entry = vector[i]
        for k in range(i + 1, size):
            entry -= root[k, i] * vector[k]
        vector[i] = entry / root[i, i] if root[i, i] > 0.0 else 0.0


@inline
def eliminate(system: Array) -> None:
    """[A B] ← [I A⁻¹B] for a square A that can be inverted, by Gauss-Jordan with pivoting."""
    size, width = system.shape
    for k in range(size):
        largest = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[largest, k]):
                largest = i
        pivot = system[largest, k]
        for j in range(width):
            scaled = system[largest, j] / pivot
            system[largest, j] = system[k, j]
            system[k, j] = scaled
        for i in range(size):
            factor = system[i, k]
            for j in range(width if i != k else 0):
                system[i, j] -= factor * system[k, j]


@inline
def make_semidefinite(covariance: Array, root: Array) -> None:
    """Undo any negative variance that rounding has left. `root` is scratch space."""
    size = len(covariance)
    if not cholesky(covariance, root, size):
        for i in range(size):
            for j in range(i + 1):
                entry = 0.0
                for k in range(j + 1):
                    entry += root[i, k] * root[j, k]
                covariance[i, j] = covariance[j, i] = entry


@matrix_kernel
def _factor_all(covariances: Array, roots: Array) -> None:
    for k in range(len(covariances)):
        cholesky(covariances[k], roots[k], covariances.shape[1])


@matrix_kernel
def _is_gaussian(mean: Array, covariance: Array, root: Array) -> bool:
    for i in range(len(mean)):
        if not math.isfinite(mean[i]):
            return False
        for j in range(i + 1):
            if covariance[i, j] != covariance[j, i] or not math.isfinite(covariance[i, j]):
                return False
    return cholesky(covariance, root, len(mean))


def is_plainly_gaussian(mean: Array, covariance: Array) -> bool:
    """A quick test that most moments pass: finite, exactly symmetric and positive definite."""
    fits = mean.ndim == 1 and covariance.shape == (len(mean), len(mean))
    return fits and _is_gaussian(mean, covariance, np.empty(covariance.shape))


def roots_of(covariances: Array) -> Array:
    """Lower Cholesky factors of a stack of covariances."""
    roots = np.empty(covariances.shape)
    _factor_all(np.ascontiguousarray(covariances), roots)
    return roots
