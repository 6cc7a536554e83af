"""Estimates of a fixed state from one set of readings.

Each takes a model, of which it uses h, R and the prior, and one row of readings in which NaN is
missing. It estimates what h depends on: for a `TrackingModel`, the position.
"""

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

    def heard(self) -> "Evidence":
        heard = self.values > -np.inf
        return Evidence(self.equation, self.step, self.channels[heard], self.values[heard])


def maximum_likelihood(model: Model, y: ArrayLike) -> Gaussian:
    """The state that best explains `y`, with the inverse Fisher information as its covariance."""
    evidence, prior = _unpack(model, y)
    if isinstance(evidence.equation.function, PathLoss):
        found = _position_fix(evidence)
    else:
        nothing = np.zeros_like(prior.covariance)
        found = _best_fit(evidence.heard(), _starts(prior), prior.mean, nothing)
    if found is None:
        raise ValueError(
            "y does not determine the state (a position needs three sensors that are not on one "
            "line); use maximum_a_posteriori or minimum_mean_square_error"
        )
    return Gaussian(*found)


def maximum_a_posteriori(model: Model, y: ArrayLike) -> Gaussian:
    """The most probable state, with the covariance of the Laplace approximation."""
    evidence, prior = _unpack(model, y)
    found = _best_fit(evidence.heard(), _starts(prior), prior.mean, _precision(prior))
    if found is None:
        raise ValueError("y and the prior leave the state undetermined to working precision")
    return Gaussian(*found)


def minimum_mean_square_error(model: Model, y: ArrayLike) -> Gaussian:
    """The posterior mean and covariance.

    Up to three states they come from a grid, which captures rings and mirror images. With more,
    they come from importance sampling about the most probable state, good to about 1% of a
    standard deviation when there is one mode.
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
    fixes = np.full((len(steps.times), 2), np.nan)
    covariances = np.zeros((len(fixes), 2, 2))
    for k in np.flatnonzero(steps.starts[1:] - steps.starts[:-1] >= 3).tolist():
        if found := _position_fix(Evidence(equation, k, *steps.readings(k))):
            fixes[k], covariances[k] = found
    position = Affine(np.eye(2, states)[None], np.zeros((1, 2)))
    linear = steps_from_rows(fixes, steps.times, 0.0, steps.controls, steps.first)
    return Equation(position, np.zeros((1, 2)), covariances, ABSENT, 2), linear._replace(
        gaps=steps.gaps
    )


def spans_plane(places: Array) -> bool:
    """Whether sensors here can tell a position from its mirror image: not nearly on one line."""
    if len(places) < 3:
        return False
    offsets = places - places.mean(axis=0)
    (xx, xy), (_, yy) = (offsets.T @ offsets).tolist()
    return bool(xx * yy - xy * xy > 1e-4 * (xx + yy) ** 2)


def _position_fix(evidence: Evidence) -> tuple[Array, Array] | None:
    evidence = evidence.heard()
    places = evidence.equation.function.sensors[evidence.channels, :2]
    if not spans_plane(places):
        return None
    low, high = places.min(axis=0), places.max(axis=0)
    starts = ((low + high) / 2)[:, None] + 0.75 * (high - low).max() * unit_grid(2, 16)
    return _best_fit(evidence, starts, np.zeros(2), np.zeros((2, 2)))


def _best_fit(
    evidence: Evidence, starts: Array, mean: Array, precision: Array
) -> tuple[Array, Array] | None:
    """Descend from the most promising starts, since RSSI has local minima."""
    equation, step, channels, values = evidence
    noise = noise_root(equation, step, channels)
    noise = noise[:, None] if noise.ndim == 1 else noise
    problem = Problem(equation.function, step, channels, values, noise, mean, precision)
    offsets = starts - mean[:, None]
    costs = np.sum(offsets * (precision @ offsets), axis=0) - 2 * evidence.log_likelihood(starts)
    fits = [descend(problem, starts[:, j]) for j in costs.argsort(kind="stable")[:3]]
    _, point, information = min(fits, key=lambda fit: fit[0])
    scales = np.sqrt(information.diagonal())
    if (
        not scales.all()
        or not np.linalg.eigvalsh(information / np.outer(scales, scales))[0] > 1e-12
    ):
        return None
    covariance = np.linalg.inv(information)
    return point, (covariance + covariance.T) / 2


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
