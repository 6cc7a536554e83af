"""The places that fit the latest readings, with no track to go by. There may be a mirror image."""

from typing import NamedTuple

import numpy as np

from ..._numerics import Array
from ...models import Readings, Sensing

_STARTS = 24  # in the area, and as many again in each of two boxes round it
_REACHES = (1.0, 3.0, 12.0)  # the sizes of those boxes against the area's
_STEPS = 16
_DEGREES = 3.0  # of Student's t, by which errors are weighed
_APART = 4.0  # standard deviations between two places, for them to count as two
_MOST_PLACES = 3


class Place(NamedTuple):
    mean: Array
    covariance: Array
    cost: float  # −ln p(readings), less a constant

    def holds(self, point: Array) -> bool:
        away = point - self.mean
        return bool(away @ np.linalg.solve(self.covariance, away) < _APART**2)


class Finder:
    """Robust least squares from many starts, for one set of sensors in one `area`."""

    def __init__(self, sensing: Sensing, area: tuple[Array, Array]) -> None:
        from scipy.stats import qmc  # slow to import

        self._sensing = sensing
        low, high = area
        self._centre = (low + high) / 2
        self._extent = float((high - low).max())
        shares = qmc.Halton(len(low), scramble=False).random(_STARTS + 1)[1:] - 0.49
        sides = [high - low, *(reach * self._extent for reach in _REACHES[1:])]
        self._starts = np.vstack([self._centre + side * shares for side in sides])

    def places(self, readings: Readings, deviations: Array) -> list[Place]:
        """The best first. `deviations` are those of the readings' errors."""
        points = self._starts.copy()
        reach = np.full(len(points), self._extent / 2)
        # At first the errors are large everywhere, so none may be written off as wild.
        for widening in np.geomspace(max(self._extent / np.median(deviations) / 8, 1), 1, 4):
            costs, gradients, informations = self._fit(points, readings, widening * deviations)
            for _ in range(_STEPS // 4):
                steps = np.linalg.solve(informations, gradients[..., None])[..., 0]
                lengths = np.linalg.norm(steps, axis=1).clip(1e-12)
                trials = points + steps * np.minimum(reach / lengths, 1.0)[:, None]
                tried = self._fit(trials, readings, widening * deviations)
                better = tried[0] < costs
                reach = np.where(better, 2 * reach, np.minimum(reach, lengths) / 4)
                for old, new in zip(
                    (points, costs, gradients, informations), (trials, *tried), strict=True
                ):
                    old[better] = new[better]
            reach = reach.clip(self._extent / 20)
        found: list[Place] = []
        for i in costs.argsort():
            if not any(place.holds(points[i]) for place in found):
                found.append(Place(points[i], np.linalg.inv(informations[i]), float(costs[i])))
                if len(found) == _MOST_PLACES:
                    break
        return found

    def cost(self, point: Array, readings: Readings, deviations: Array) -> float:
        return float(self._fit(point[None], readings, deviations)[0][0])

    def _fit(
        self, points: Array, readings: Readings, deviations: Array
    ) -> tuple[Array, Array, Array]:
        """At each point: the cost, its downhill gradient, and its Gauss-Newton curvature."""
        expected, slopes, _ = self._sensing.tangent(points, readings.channels)
        errors = self._sensing.residuals(readings.channels, readings.values, expected) / deviations
        slopes = slopes / deviations[:, None]
        weighted = slopes * ((_DEGREES + 1) / (_DEGREES + errors**2))[..., None]
        costs = (_DEGREES + 1) / 2 * np.log1p(errors**2 / _DEGREES).sum(axis=1)
        vague = np.eye(points.shape[1]) / self._extent**2  # where the readings say nothing
        informations = weighted.swapaxes(1, 2) @ slopes + vague
        return costs, np.einsum("prk,pr->pk", weighted, errors), informations
