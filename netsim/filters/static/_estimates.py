"""Estimates of a fixed state from one set of readings."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics import ABSENT, Affine, Array, Equation, Indices, as_floats, roots_of, tangents_at
from ...models import NO_CONTROLS, Gaussian, Model, Steps, TrackingModel, steps_from_rows
from .._likelihood import add_log_likelihood, noise_root
from .._weights import moments, normalise
from ._grid import posterior_on_grid, unit_grid
from ._least_squares import LeastSquares, descend

LEAST_VARIANCE = 1e-6  # a grid cannot weigh exact readings
_SLOPES_SAMPLED = 15  # points of a grid at which each reading's slope is taken
_STARTS_A_SIDE = {2: 16, 3: 8}  # of the grid of starts for a fix, by its dimensions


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

    def on_grid(self, points: Array, cell: Array) -> Array:
        """As `log_likelihood`, where each point stands for a cell with these edges, in columns.

        A reading that changes by more than its noise from one point to the next could slip between
        them. Its noise is raised until the grid resolves it.
        """
        equation = self.equation
        least = np.full(equation.variances.shape, LEAST_VARIANCE)
        if len(self.channels) and not isinstance(equation.function, Affine):
            channels = np.array(sorted(set(self.channels.tolist())))
            some = points[:, :: points.shape[1] // _SLOPES_SAMPLED + 1]
            slopes = tangents_at(equation.function, self.step, channels, some.T)[1]
            across_a_cell = np.sum((slopes[:, :, : len(cell)] @ cell) ** 2, axis=2)
            least[:, channels] += _median(across_a_cell) / 4
        return self.with_noise_of_at_least(least).log_likelihood(points)

    def with_noise_of_at_least(self, variances: Array | float) -> Evidence:
        raised = np.maximum(self.equation.variances, variances)
        return self._replace(equation=self.equation._replace(variances=raised))

    def heard(self) -> Evidence:
        return self.only(self.values > -np.inf)

    def only(self, which: np.ndarray) -> Evidence:
        return self._replace(channels=self.channels[which], values=self.values[which])


def _median(rows: Array) -> Array:
    """Of each column. On a few rows, `np.median` takes twenty times as long."""
    ordered = np.sort(rows, axis=0)
    return np.asarray(ordered[len(rows) // 2] + ordered[(len(rows) - 1) // 2]) / 2


def takes_fixes(model: Model | None) -> TypeGuard[TrackingModel]:
    """Whether its readings are not linear, but can be turned into fixes of the position."""
    return (
        isinstance(model, TrackingModel) and model.sensing.locates and not model.sensing.is_linear
    )


def maximum_likelihood(model: Model, y: ArrayLike) -> Gaussian:
    """The state that best explains `y`, with the inverse Fisher information as its covariance.

    Args:
        model: Gives h, R and the prior. The estimate is of the states that h depends on: for a
            `TrackingModel`, (x, y) in metres.
        y: One row of readings, with shape (outputs,). NaN entries are missing.
    """
    evidence, prior = _unpack(model, y)
    if takes_fixes(model):
        bounds = np.array([0, len(evidence.values)])
        means, covariances = _position_fixes(model, evidence, bounds)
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
    size = len(prior.mean)
    precision = _precision(prior)

    def log_posterior(points: Array, cell: Array | None = None) -> Array:
        offsets = points - prior.mean[:, None]
        return evidence.log_likelihood(points) - 0.5 * np.sum(offsets * (precision @ offsets), 0)

    if size <= 3:
        axes = 7 * roots_of(prior.covariance[None])[0]
        grid = posterior_on_grid(log_posterior, prior.mean, axes, side=(1001, 161, 41)[size - 1])
        return Gaussian(grid.mean, grid.covariance)
    peak = maximum_a_posteriori(model, y)
    widening = 1 + 1 / np.sqrt(size)  # a proposal must have wider tails than its target
    half = np.random.default_rng(0).standard_normal((size, 25_000))
    draws = np.hstack([half, -half])
    points = peak.mean[:, None] + widening * roots_of(peak.covariance[None])[0] @ draws
    weights, _ = normalise(log_posterior(points) + 0.5 * np.sum(draws**2, axis=0))
    return Gaussian(*moments(points, weights))


def as_position_fixes(
    model: TrackingModel, equation: Equation, steps: Steps
) -> tuple[Equation, Steps]:
    """Replace each step's readings by their maximum-likelihood position, as a linear reading."""
    evidence = Evidence(equation, 0, steps.channels, steps.values)
    fixes, covariances = _position_fixes(model, evidence, steps.starts)
    axes = list(model.axes)
    zeros = np.zeros((1, len(axes)))
    position = Affine(np.eye(len(model.prior.mean))[axes][None], zeros)
    linear = steps_from_rows(fixes, steps.times, 0.0, steps.controls, steps.first)
    observation = Equation(position, zeros, covariances, ABSENT, max(axes) + 1)
    return observation, linear._replace(gaps=steps.gaps)


def _position_fixes(
    model: TrackingModel, evidence: Evidence, bounds: Indices
) -> tuple[Array, Array]:
    """A position and its covariance for each set of readings; NaN and zero where there is none."""
    size = len(model.axes)
    count = len(bounds) - 1
    fixes = np.full((count, size), np.nan)
    covariances = np.zeros((count, size, size))
    sets = np.arange(count).repeat(np.diff(bounds))[evidence.values > -np.inf]
    if not len(sets):
        return fixes, covariances
    function = model.sensing.on_position.function
    on_position = evidence.equation._replace(function=function, reads=size)
    evidence = evidence.heard()._replace(equation=on_position)
    firsts = np.flatnonzero(np.diff(sets, prepend=-1))
    bounds = np.append(firsts, len(sets))
    lines = model.sensing.lines
    usable = lines.fix(evidence.channels, bounds, model.area, size)
    usable |= lines.may_fix(evidence.channels, bounds, size)
    if not usable.any():
        return fixes, covariances
    starts = _starts_for_fixes(model, lines.anchors[evidence.channels, :size], firsts)[usable]
    counts = np.diff(bounds)
    evidence = evidence.only(usable.repeat(counts))
    bounds = np.append(0, counts[usable].cumsum())
    found = sets[firsts[usable]]
    no_prior = np.zeros(size), np.zeros((size, size))
    fixes[found], covariances[found] = _best_fits(evidence, bounds, starts, *no_prior)
    return fixes, covariances


def _starts_for_fixes(model: TrackingModel, anchors: Array, firsts: Indices) -> Array:
    """For each set of readings, a grid round its sensors: (sets, dimensions, points)."""
    size = anchors.shape[1]
    low, high = np.fmin.reduceat(anchors, firsts), np.fmax.reduceat(anchors, firsts)
    # Sensors that are all in one place, or in none, give no extent. The model's own stands in.
    lacking = ~((high - low).max(axis=1) > 0)
    anywhere = model.anywhere
    half = 2 * np.sqrt(anywhere.covariance.diagonal()[model.axes])
    low[lacking] = anywhere.mean[model.axes] - half
    high[lacking] = anywhere.mean[model.axes] + half
    centres = (low + high) / 2
    reaches = 0.75 * (high - low).max(axis=1, keepdims=True).repeat(size, axis=1)
    if size == 3 and model.area is not None:
        # Sensors on a ceiling leave a mirror image above it, so heights start within the area.
        bottom, top = model.area[0][2], model.area[1][2]
        centres[:, 2] = (bottom + top) / 2
        reaches[:, 2] = (top - bottom) / 2
    return centres[:, :, None] + reaches[:, :, None] * unit_grid(size, _STARTS_A_SIDE[size])


def _best_fit(evidence: Evidence, prior: Gaussian, precision: Array) -> tuple[Array, Array] | None:
    evidence = evidence.heard()
    starts = _starts(prior)[None].copy()
    bounds = np.array([0, len(evidence.values)])
    means, covariances = _best_fits(evidence, bounds, starts, prior.mean, precision)
    return None if np.isnan(means).any() else (means[0], covariances[0])


def _best_fits(
    evidence: Evidence, bounds: Indices, starts: Array, mean: Array, precision: Array
) -> tuple[Array, Array]:
    """For each set of readings, descend from its most promising starts, as h has local minima."""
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
            root = noise_root(equation, step, channels[a:b])
            noise[a:b, : b - a] = root if root.ndim == 2 else np.diag(root)
    best = np.take_along_axis(starts, fit.argpartition(-3)[:, None, -3:], axis=2)
    readings = channels, values, noise.copy()
    problem = LeastSquares(equation.function, step, *readings, mean, precision, equation.angles)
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
