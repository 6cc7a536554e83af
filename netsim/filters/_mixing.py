"""Replacing a mixture of Gaussians by one with the same moments, where their states may differ.

The modes of a mixture share their leading states. A mode that lacks a state, such as a turn rate,
borrows it from another, which biases neither (Yuan and others, 2012).
"""

from collections.abc import Sequence

import numpy as np

from .._numerics import Array

MeanAndCovariance = tuple[Array, Array]


def mixture(
    parts: Sequence[MeanAndCovariance], weights: Array, lender: MeanAndCovariance
) -> MeanAndCovariance:
    """The moments of a mixture with as many states as `lender`, which lends any missing."""
    size = len(lender[0])
    means, covariances = np.empty((len(parts), size)), np.zeros((len(parts), size, size))
    for i, (mean, covariance) in enumerate(parts):
        own = min(len(mean), size)
        means[i, :own], covariances[i, :own, :own] = mean[:own], covariance[:own, :own]
        if own < size:
            means[i, own:], covariances[i, own:, own:] = lender[0][own:], lender[1][own:, own:]
    mean = weights @ means
    apart = (means - mean) * np.sqrt(weights)[:, None]
    return mean, (weights @ covariances.reshape(len(parts), -1)).reshape(
        size, size
    ) + apart.T @ apart


def origins(joint: Array) -> Array:
    """From P(was i, is j), P(was i | is j). A mode that cannot be reached stays as it was."""
    totals = joint.sum(axis=0)
    return np.divide(joint, totals, out=np.eye(len(joint)), where=totals > 0)
