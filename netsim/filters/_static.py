"""Estimates of a fixed state from one set of readings."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import ABSENT, Affine, Array, Equation, Indices, as_floats, roots_of
from ..models import NO_CONTROLS, Gaussian, Model, PathLoss, Steps, steps_from_rows
from ._grid import posterior_on_grid, unit_grid
from ._least_squares import Problem, descend
from ._likelihood import add_log_likelihood, noise_root
from ._weights import moments, normalise


class Evidence(NamedTuple):
    """One set of readings, with the model of how they arise."""

    equation: Equation
    step: int
    channels: Indices
    values: Array

    def log_likelihood(self, points: Array) -> Array:
        totals = np.zeros(points.shape[1])
        if len(self.channels):
            add_log_likelihood(*self, np.ascontiguousarray(points), totals)
        return totals

    def heard(self) -> Evidence:
        return self.only(self.values > -np.inf)

    def only(self, which: np.ndarray) -> Evidence:
        return self._replace(channels=self.channels[which], values=self.values[which])


def maximum_likelihood(model: Model, y: ArrayLike) -> Gaussian:
    """The state that best explains `y`, with the inverse Fisher information as its covariance.

    Args:
        model: Gives h, R and the prior. The estimate is of the states that h depends on: for a
            `TrackingModel`, (x, y) in metres.
        y: One row of readings, with shape (outputs,). NaN entries are missing.
    """
    evidence, prior = _unpack(model, y)
    if isinstance(evidence.equation.function, PathLoss):
        bounds = np.array([0, len(evidence.values)])
        means, covariances = _position_fixes(evidence, bounds)
        found = None if np.isnan(means).any() else (means[0], covariances[0])
    else:
        found = _best_fit(evidence, prior, np.zeros_like(prior.covariance))
    if found is None:
        raise ValueError(
            "y does not determine the state (a position needs three sensors that are not on one "
            "line); use maximum_a_posteriori or minimum_mean_square_error"
        )
    return Gaussian(*found)


def maximum_a_posteriori(model: Model, y: ArrayLike) -> Gaussian:
    """The most probable state, with the covariance of the Laplace approximation.

    Args:
        model: Gives h, R and the prior. The estimate is of the states that h depends on: for a
            `TrackingModel`, (x, y) in metres.
        y: One row of readings, with shape (outputs,). NaN entries are missing.
    """
    evidence, prior = _unpack(model, y)
    found = _best_fit(evidence, prior, _precision(prior))
    if found is None:
        raise ValueError("y and the prior leave the state undetermined to working precision")
    return Gaussian(*found)


def minimum_mean_square_error(model: Model, y: ArrayLike) -> Gaussian:
    """The posterior mean and covariance.

    Up to three states they come from a grid, which captures rings and mirror images. With more,
    they come from importance sampling about the most probable state, good to about 1% of a
    standard deviation when there is one mode. The arguments are those of `maximum_likelihood`.
    """
    evidence, prior = _unpack(model, y)
    size, precision = len(prior.mean), _precision(prior)

    def log_posterior(points: Array) -> Array:
        offsets = points - prior.mean[:, None]
        return evidence.log_likelihood(points) - 0.5 * np.sum(offsets * (precision @ offsets), 0)

    if size <= 3:
        axes = 7 * roots_of(prior.covariance[None])[0]
        grid = posterior_on_grid(log_posterior, prior.mean, axes, side=(1001, 161, 41)[size - 1])
        return Gaussian(grid.mean, grid.covariance)
    peak, widening = maximum_a_posteriori(model, y), 1 + 1 / np.sqrt(size)
    half = np.random.default_rng(0).standard_normal((size, 25_000))
    draws = np.hstack([half, -half])
    points = peak.mean[:, None] + widening * roots_of(peak.covariance[None])[0] @ draws
    weights, _ = normalise(log_posterior(points) + 0.5 * np.sum(draws**2, axis=0))
    return Gaussian(*moments(points, weights))


def as_position_fixes(equation: Equation, steps: Steps, states: int) -> tuple[Equation, Steps]:
    """Replace each step's RSSI by its maximum-likelihood position, as a linear reading."""
    evidence = Evidence(equation, 0, steps.channels, steps.values)
    fixes, covariances = _position_fixes(evidence, steps.starts)
    position = Affine(np.eye(2, states)[None], np.zeros((1, 2)))
    linear = steps_from_rows(fixes, steps.times, 0.0, steps.controls, steps.first)
    return Equation(position, np.zeros((1, 2)), covariances, ABSENT, 2), linear._replace(
        gaps=steps.gaps
    )


def spans_plane(places: Array) -> bool:
    """Whether sensors here can tell a position from its mirror image: not nearly on one line."""
    return len(places) >= 3 and bool(_span_plane(places, np.array([0, len(places)]))[0])


def _span_plane(places: Array, bounds: Indices) -> np.ndarray:
    """`spans_plane` for each set places[bounds[k]:bounds[k + 1]], none of which is empty."""
    firsts, counts = bounds[:-1], np.diff(bounds)
    x, y = (places - (np.add.reduceat(places, firsts) / counts[:, None]).repeat(counts, axis=0)).T
    xx, xy, yy = np.add.reduceat([x * x, x * y, y * y], firsts, axis=1)
    return np.asarray(xx * yy - xy * xy > 1e-4 * (xx + yy) ** 2)


def _position_fixes(evidence: Evidence, bounds: Indices) -> tuple[Array, Array]:
    """A position and its covariance for each set of RSSI; NaN and zero where there is none."""
    fixes, covariances = np.full((len(bounds) - 1, 2), np.nan), np.zeros((len(bounds) - 1, 2, 2))
    heard = evidence.values > -np.inf
    sets, evidence = np.arange(len(fixes)).repeat(np.diff(bounds))[heard], evidence.heard()
    if not len(sets):
        return fixes, covariances
    places = evidence.equation.function.sensors[evidence.channels, :2]
    firsts = np.flatnonzero(np.diff(sets, prepend=-1))
    bounds = np.append(firsts, len(sets))
    if not (usable := _span_plane(places, bounds)).any():
        return fixes, covariances
    low, high = (edge.reduceat(places, firsts)[usable] for edge in (np.minimum, np.maximum))
    reach = 0.75 * (high - low).max(axis=1)
    starts = ((low + high) / 2)[:, :, None] + reach[:, None, None] * unit_grid(2, 16)
    counts, found = np.diff(bounds), sets[firsts[usable]]
    evidence, bounds = evidence.only(usable.repeat(counts)), np.append(0, counts[usable].cumsum())
    fits = _best_fits(evidence, bounds, starts, np.zeros(2), np.zeros((2, 2)))
    fixes[found], covariances[found] = fits
    return fixes, covariances


def _best_fit(evidence: Evidence, prior: Gaussian, precision: Array) -> tuple[Array, Array] | None:
    evidence, starts = evidence.heard(), _starts(prior)[None].copy()
    bounds = np.array([0, len(evidence.values)])
    means, covariances = _best_fits(evidence, bounds, starts, prior.mean, precision)
    return None if np.isnan(means).any() else (means[0], covariances[0])


def _best_fits(
    evidence: Evidence, bounds: Indices, starts: Array, mean: Array, precision: Array
) -> tuple[Array, Array]:
    """For each set of readings, descend from its most promising starts: RSSI has local minima."""
    equation, step, channels, values = evidence
    fit = np.zeros((len(starts), starts.shape[2]))
    if precision.any():
        offsets = starts - mean[:, None]
        fit -= 0.5 * np.sum(offsets * (precision @ offsets), axis=1)
    if equation.covariances.size:
        noise = np.zeros((len(values), np.diff(bounds).max(initial=1)))
    else:
        noise = noise_root(equation, step, channels)[:, None]
    for k, (a, b) in enumerate(pairwise(bounds.tolist())):
        if b > a:
            add_log_likelihood(equation, step, channels[a:b], values[a:b], starts[k], fit[k])
        if equation.covariances.size:
            noise[a:b, : b - a] = noise_root(equation, step, channels[a:b])
    best = np.take_along_axis(starts, fit.argpartition(-3)[:, None, -3:], axis=2)
    problem = Problem(equation.function, step, channels, values, noise.copy(), mean, precision)
    points, informations = descend(problem, bounds, best.swapaxes(1, 2))

    scales = np.sqrt(np.einsum("kii->ki", informations)).clip(1e-150)
    correlations = np.nan_to_num(informations / scales[:, :, None] / scales[:, None, :])
    determined = np.linalg.eigvalsh(correlations)[:, 0] > 1e-12
    covariances = np.zeros_like(informations)
    covariances[determined] = np.linalg.inv(informations[determined])
    points[~determined] = np.nan
    return points, (covariances + covariances.swapaxes(1, 2)) / 2


def _unpack(model: Model, y: ArrayLike) -> tuple[Evidence, Gaussian]:
    row = np.atleast_1d(as_floats("y", y))
    if row.shape != (model.outputs,):
        raise ValueError(f"y must have shape ({model.outputs},), but has shape {row.shape}")
    if (np.isposinf(row) if model.censored else np.isinf(row)).any():
        raise ValueError("y holds infinity; mark missing readings with NaN")
    steps = steps_from_rows(row[None], np.ones(1), 0.0, NO_CONTROLS, 0)
    equation = model.observation(steps)
    size = min(equation.reads, len(model.prior.mean))
    prior = Gaussian(model.prior.mean[:size], model.prior.covariance[:size, :size])
    return Evidence(equation, 0, steps.channels, steps.values), prior


def _precision(prior: Gaussian) -> Array:
    if not roots_of(prior.covariance[None])[0].diagonal().all():
        raise ValueError("prior has a singular covariance, and so no density")
    return np.asarray(np.linalg.inv(prior.covariance), float)


def _starts(prior: Gaussian) -> Array:
    """Fixed, so that the estimate is a function of its arguments."""
    wide = Gaussian(prior.mean, 4 * prior.covariance)
    return np.vstack([prior.mean, wide.sample(255, np.random.default_rng(0))]).T
