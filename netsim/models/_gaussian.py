"""The normal distribution, as a prior and as a belief."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import Array, as_covariances, as_finite, roots_of


@dataclass(frozen=True, eq=False, init=False)
class Gaussian:
    """The normal distribution N(mean, covariance).

    Args:
        mean: Shape (n,), or a number.
        covariance: Shape (n, n), or a number. It holds variances, not standard deviations, and
            may be singular.
    """

    mean: Array
    covariance: Array

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        vector = np.atleast_1d(as_finite("mean", mean))
        if vector.ndim != 1 or not vector.size:
            raise ValueError(f"mean must be a vector, but has shape {vector.shape}")
        stack = as_covariances("covariance", covariance, len(vector))
        if len(stack) != 1:
            raise ValueError(f"covariance must be one matrix, but has shape {stack.shape}")
        object.__setattr__(self, "mean", vector)
        object.__setattr__(self, "covariance", stack[0])

    @classmethod
    def _unchecked(cls, mean: Array, covariance: Array) -> Gaussian:
        """For moments that netsim has computed itself."""
        made = object.__new__(cls)
        vars(made).update(mean=mean, covariance=covariance)
        return made

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """`count` draws, with shape (count, n)."""
        draws = rng.standard_normal((count, len(self.mean)))
        return self.mean + draws @ roots_of(self.covariance[None])[0].T
