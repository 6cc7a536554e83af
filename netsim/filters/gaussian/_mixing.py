"""Replacing a mixture of Gaussians by one with the same moments, where their states may differ.

The modes of a mixture share their leading states. A mode that lacks a state, such as a turn rate,
borrows it from another, which biases neither (Yuan and others, 2012).
"""

from collections.abc import Sequence

import numpy as np

from ..._numerics import Array, roots_of

MeanAndCovariance = tuple[Array, Array]


def mixture(
    parts: Sequence[MeanAndCovariance], weights: Array, lender: MeanAndCovariance
) -> MeanAndCovariance:
    """The moments of a mixture with as many states as `lender`, which lends any missing."""
    size = len(lender[0])
    means = np.empty((len(parts), size))
    covariances = np.zeros((len(parts), size, size))
    for i, (mean, covariance) in enumerate(parts):
        own = min(len(mean), size)
        means[i, :own] = mean[:own]
        covariances[i, :own, :own] = covariance[:own, :own]
        if own < size:
            means[i, own:] = lender[0][own:]
            covariances[i, own:, own:] = lender[1][own:, own:]
    return merged(weights, means, covariances)


def merged(weights: Array, means: Array, covariances: Array) -> MeanAndCovariance:
    """The moments of a mixture whose parts are the rows of these arrays."""
    count, size = means.shape
    mean = weights @ means
    apart = (means - mean) * np.sqrt(weights)[:, None]
    within = (weights @ covariances.reshape(count, -1)).reshape(size, size)
    return mean, within + apart.T @ apart


def _given_column(joint: Array) -> Array:
    """From P(i, j), P(i | j). A mode that cannot be reached stays as it was."""
    totals = joint.sum(axis=0)
    return np.divide(joint, totals, out=np.eye(len(joint)), where=totals > 0)


def mixed(modes: Sequence[MeanAndCovariance], joint: Array) -> list[MeanAndCovariance]:
    """Where each mode starts its next step from. joint[i, j] is P(mode i now, mode j next)."""
    return [mixture(modes, *pair) for pair in zip(_given_column(joint).T, modes, strict=True)]


def unmixed(
    modes: Sequence[MeanAndCovariance],
    joint: Array,
    starts: Sequence[MeanAndCovariance],
    smoothed_starts: Sequence[MeanAndCovariance],
    next_shares: Array,
) -> tuple[list[MeanAndCovariance], Array]:
    """`mixed` in reverse: the smoothed modes and their probabilities (Lopez and Danès, 2017).

    A smoothed start divided by the start is what later readings say, given the next mode.
    """
    pairs = []  # [j][i]: the smoothed moments, given mode i now and mode j next
    logs = np.empty(joint.shape)
    for j, (start, smoothed) in enumerate(zip(starts, smoothed_starts, strict=True)):
        later = _quotient(smoothed, start)
        products = [_product(mode, start, *later) for mode in modes]
        pairs.append([moments for moments, _ in products])
        logs[:, j] = [log_scale for _, log_scale in products]
    logs = np.where(joint > 0, logs, logs.min())
    joint = _given_column(joint * np.exp(logs - logs.max(axis=0))) * next_shares
    rows = zip(zip(*pairs, strict=True), _given_column(joint.T).T, strict=True)
    merged = [mixture(row, weights, row[i]) for i, (row, weights) in enumerate(rows)]
    return merged, joint.sum(axis=1)


def _quotient(above: MeanAndCovariance, below: MeanAndCovariance) -> tuple[Array, Array]:
    """Λ and η of exp(ηᵀd − dᵀΛd / 2), where d is measured from the mean of `below`."""
    whiten = np.linalg.pinv(roots_of(below[1][None])[0])
    variances, axes = np.linalg.eigh(whiten @ above[1] @ whiten.T)
    variances = variances.clip(1e-12, 1.0)  # readings add no doubt
    along = axes.T @ whiten
    information = along.T * (1 / variances - 1) @ along
    pull = along.T @ (along @ (above[0] - below[0]) / variances)
    return information, pull


def _product(
    mode: MeanAndCovariance, start: MeanAndCovariance, information: Array, pull: Array
) -> tuple[MeanAndCovariance, float]:
    """A mode times a quotient about `start`: its moments, and the log of its integral."""
    size = len(pull)
    mean, covariance = mixture([mode], np.ones(1), start) if len(mode[0]) < size else mode
    apart = mean[:size] - start[0]
    cross = covariance[:, :size]
    stretch = np.eye(size) + information @ cross[:size]
    rest = pull - information @ apart
    gain = np.linalg.solve(stretch.T, cross.T).T
    shift = gain @ rest
    narrowed = covariance - gain @ information @ cross.T
    log_scale = (pull + rest) @ apart + rest @ shift[:size] - np.linalg.slogdet(stretch)[1]
    return (mean + shift, (narrowed + narrowed.T) / 2), float(log_scale / 2)
