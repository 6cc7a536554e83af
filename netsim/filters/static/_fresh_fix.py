"""The update of a filter whose prediction is too wide for its readings.

Across several sensors, h rises and falls. The best line is then nearly flat, so sigma points learn
nothing from the readings, and a tangent sends the estimate astray. Of a cloud of particles, hardly
any land near the readings. The posterior of the states that h reads is found on a grid instead, and
the other states follow by their regression on those.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._numerics import Array, at_step, roots_of, tangents_at, values_at, wrapped
from ...models import Gaussian, Model, TrackingModel
from .._likelihood import misfit
from ._estimates import LEAST_VARIANCE, Evidence
from ._grid import GridPosterior, posterior_on_grid, unit_grid

_WIDE = 0.45  # of the sensors' spacing. A prediction of this radius often has a sensor inside it
_SHARP = 2.5  # the factor by which readings cut the variance along each axis
_PRECISE = 0.01  # of the site's width. RSSI with 2 dB of noise resolves about a tenth of it
_SLOPES_SAMPLED = 9  # enough for a median that one point next to a sensor cannot sway
# A line's mean squared error over the noise's variance, summed over a step's readings. This is an
# error of a tenth of the noise. Twice that makes a filter that is nearly lost stray further.
_NEARLY_STRAIGHT = 0.01
# That is judged at points one standard deviation apart, out to three of them.
_TEST_SIDE = 7
_TEST_REACH = 3.5
_GRID_POINTS = 2304  # 48 by 48 in a plane, which takes about half a millisecond
# Standard deviations of the prediction that the first grid covers. Sharp readings after a sharp
# turn put the target at its edge, and the next reach is tried.
_REACHES = 5.0, 25.0
_WELL_INSIDE = 0.9  # of the reach; a posterior further out may have been cut off
_MARGIN = 0.1  # of the box, on each side. The edge itself is applied once, in what is reported


@dataclass(frozen=True, eq=False)
class Fix:
    """The posterior after one step's readings."""

    mean: Array
    covariance: Array
    log_likelihood: float
    misfit: float  # the mean squared standardised error of the readings, at the best point
    grid: GridPosterior  # of the states that h reads
    gain: Array  # the regression of every state on those

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws in rows, which keep the grid's shape, such as a ring."""
        grid = self.grid
        reads = len(grid.mean)
        cells = rng.choice(len(grid.weights), count, p=grid.weights)
        places = grid.points[:, cells] + grid.cell @ rng.uniform(-0.5, 0.5, (reads, count))
        states = Gaussian._unchecked(self.mean, self.covariance).sample(count, rng)
        return states + (places.T - states[:, :reads]) @ self.gain.T


def widest_prediction(spacing: float) -> float:
    """The summed variance of the position beyond which sensors this far apart need a fresh fix."""
    return (_WIDE * spacing) ** 2


def has_precise_sensors(model: Model) -> bool:
    """Whether a typical reading fixes the position, along its slope, to a tiny part of the site.

    A cloud of particles is then so small that one sharp turn takes the target right out of it.
    """
    if not (isinstance(model, TrackingModel) and model.sensing.locates and model.search_area):
        return False
    low, high = model.search_area
    places = (low + high) / 2 + (high - low) / 2 * unit_grid(len(low), 4).T
    _, slopes, variances = model.sensing.tangent(places)
    across_site = np.linalg.norm(slopes, axis=2) * (high - low).max()
    is_precise = np.median(across_site, axis=0) * _PRECISE > np.sqrt(variances)
    return bool(is_precise.any())


def is_sharp(covariance: Array, evidence: Evidence, points: Array) -> bool:
    """Whether the readings alone are much more precise than a prediction of this covariance.

    Their slopes are taken at some of `points`, which are columns.
    """
    equation, step, channels, _ = evidence.heard()
    reads = equation.reads
    some = points[:, :: points.shape[1] // _SLOPES_SAMPLED + 1]
    slopes = tangents_at(equation.function, step, channels, some.T)[1][:, :, :reads]
    variances = np.maximum(at_step(equation.variances, step)[channels], LEAST_VARIANCE)
    informations = slopes.swapaxes(1, 2) / variances @ slopes
    shrinkings = np.linalg.det(np.eye(reads) + covariance[:reads, :reads] @ informations)
    return bool(np.median(shrinkings) > _SHARP**reads)


def is_nearly_straight(mean: Array, covariance: Array, evidence: Evidence) -> bool:
    """Whether a line fits h over a prediction, to well within the readings' noise.

    That holds even for a wide one if the sensors that read are far from it.
    """
    equation, step, channels, _ = evidence
    reads = equation.reads
    unit, off_line = _straightness_test(reads)
    points = roots_of(covariance[None, :reads, :reads])[0].dot(unit) + mean[:reads, None]
    values = values_at(equation.function, step, channels, points)
    if equation.angles.size:
        angles = equation.angles[channels]
        values[angles] = wrapped(values[angles] - values[angles, :1])
    departures = values.dot(off_line)
    variances = at_step(equation.variances, step)[channels] + LEAST_VARIANCE
    if equation.covariances.size:
        variances += at_step(equation.covariances, step).diagonal()[channels]
    return bool(np.vdot(departures, departures / variances[:, None]) < _NEARLY_STRAIGHT)


@cache
def _straightness_test(size: int) -> tuple[Array, Array]:
    """Points that cover N(0, I), in columns, and a matrix to multiply a function's values by.

    The squares of that product sum to the function's mean squared departure from its best line.
    """
    points = _TEST_REACH * unit_grid(size, _TEST_SIDE)
    roots = np.exp(-np.sum(points**2, axis=0) / 4)  # of the points' weights
    roots /= np.linalg.norm(roots)
    lines = np.linalg.qr((np.vstack([np.ones(len(roots)), points]) * roots).T)[0]
    return points, roots[:, None] * (np.eye(len(roots)) - lines @ lines.T)


def fresh_fix(mean: Array, covariance: Array, evidence: Evidence, box: Array) -> Fix:
    """The moments of the posterior, with no line fitted to h.

    Args:
        mean, covariance: The prediction; (n,) and (n, n).
        evidence: The readings of this step.
        box: The lowest and the highest corner that the leading states keep within; size 0 if none.
    """
    equation = evidence.equation
    reads = equation.reads
    centre = mean[:reads]
    spread = covariance[:reads, :reads]
    spread = spread + 1e-12 * spread.trace() * np.eye(reads)  # an axis may be known exactly
    precision = np.linalg.inv(spread)

    def log_joint(points: Array, cell: Array) -> Array:
        """ln p(readings, point), less the prediction's normalising constant."""
        offsets = points - centre[:, None]
        return evidence.on_grid(points, cell) - np.sum(offsets * (precision @ offsets), axis=0) / 2

    side = round(_GRID_POINTS ** (1 / reads))
    for deviations in _REACHES:
        reach = deviations * np.sqrt(spread.diagonal())
        low, high = _bounds(centre, reach, box)
        grid = posterior_on_grid(log_joint, (low + high) / 2, np.diag(high - low) / 2, side)
        if (np.abs(grid.mean - centre) < _WELL_INSIDE * reach).all():
            break
    found = grid.covariance + grid.cell @ grid.cell.T / 12

    gain = covariance[:, :reads] @ precision
    gain[:reads] = np.eye(reads)
    # Joseph's form, since the prediction may be many orders of magnitude wider than the fix.
    rest = np.eye(len(mean)) - gain @ np.eye(reads, len(mean))
    updated = rest @ covariance @ rest.T + gain @ found @ gain.T

    best = grid.points[:, grid.weights.argmax()]
    log_volume = np.linalg.slogdet(grid.cell)[1] - np.linalg.slogdet(2 * math.pi * spread)[1] / 2
    return Fix(
        rest @ mean + gain @ grid.mean,
        (updated + updated.T) / 2,
        float(grid.log_sum + log_volume),
        misfit(*evidence.with_noise_of_at_least(LEAST_VARIANCE), best),
        grid,
        gain,
    )


def _bounds(centre: Array, reach: Array, box: Array) -> tuple[Array, Array]:
    """The corners of a grid that reaches this far from `centre`, and hardly beyond `box`."""
    low, high = centre - reach, centre + reach
    if box.size:
        bounded = slice(box.shape[1])
        margin = _MARGIN * (box[1] - box[0])
        nearest = centre[bounded].clip(*box)
        low[bounded] = np.maximum(nearest - reach[bounded], box[0] - margin)
        high[bounded] = np.minimum(nearest + reach[bounded], box[1] + margin)
    return low, high
