"""A Gaussian-process model of what the pooled law leaves unexplained at each surveyed place.

    residual = the sensor's offset + its own slope · fall + a field over the site + the place's own

The field has the kernel exp(−distance / length) (Gudmundson, 1991). Sensors are independent, and
share the sizes of these parts. Leaving parts out gives the simpler models.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.spatial.distance import cdist

_MOST_SENSORS_FOR_SIZES, _MOST_PLACES_FOR_SIZES = 16, 160


class Sizes(NamedTuple):
    """Standard deviations, and the field's correlation length."""

    offset: float
    slope: float
    field: float
    own: float
    length: float

    def without_field(self) -> "Sizes":
        return self._replace(field=0.0, own=float(np.hypot(self.field, self.own)))


@dataclass(frozen=True, eq=False)
class Observed:
    """One sensor's mean residual at each place where it was heard."""

    places: np.ndarray
    falls: np.ndarray  # −10 log₁₀(distance), less the survey's mean
    residuals: np.ndarray
    variances: np.ndarray  # of those means, from white noise
    blocks: np.ndarray  # places with one number are left out together
    gains: np.ndarray | None = None  # how much of a change in the law shows; default: all

    def nearest(self, count: int) -> "Observed":
        """Only so many places, those nearest to the sensor."""
        chosen = np.sort(np.argsort(-self.falls)[:count])
        columns = (getattr(self, field.name) for field in fields(self))
        return Observed(*(None if each is None else each[chosen] for each in columns))  # type: ignore[arg-type]

    @cached_property
    def _distances(self) -> np.ndarray:
        return cdist(self.places, self.places)

    def _factor(self, sizes: Sizes) -> tuple[np.ndarray, bool]:
        covariance = self._shared(sizes, self._distances, self.falls, self.gains)
        covariance[np.diag_indices_from(covariance)] += sizes.own**2 + self.variances
        return cho_factor(covariance, check_finite=False)

    def _shared(
        self, sizes: Sizes, distances: np.ndarray, falls: np.ndarray, gains: np.ndarray | None
    ) -> np.ndarray:
        line = _line_basis(sizes, falls, gains) @ _line_basis(sizes, self.falls, self.gains).T
        if sizes.field:
            field = distances / -sizes.length
            np.exp(field, out=field)  # in place, as a map's matrices take megabytes
            field *= sizes.field**2
            line += field
        return line

    def cost(self, sizes: Sizes) -> float:
        """The negative log-likelihood, less a constant."""
        factor = self._factor(sizes)
        fit = self.residuals @ cho_solve(factor, self.residuals)
        return float(fit / 2 + np.log(factor[0].diagonal()).sum())

    def line(self, sizes: Sizes) -> tuple[float, float]:
        """The sensor's offset and slope, shrunk towards zero as far as its data are thin."""
        weights = cho_solve(self._factor(sizes), self.residuals)
        if self.gains is not None:
            weights = weights * self.gains
        return sizes.offset**2 * weights.sum(), sizes.slope**2 * (self.falls @ weights)

    def predict(self, sizes: Sizes, places: np.ndarray, falls: np.ndarray) -> np.ndarray:
        return self.posterior(sizes, places, falls)[0]

    def posterior(
        self, sizes: Sizes, places: np.ndarray, falls: np.ndarray, gains: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residual's mean and standard deviation at other places, less their own part."""
        factor = self._factor(sizes)
        shared = self._shared(sizes, cdist(places, self.places), falls, gains)
        mean = shared @ cho_solve(factor, self.residuals)
        explained = solve_triangular(
            factor[0], shared.T, trans="T", overwrite_b=True, check_finite=False
        )
        prior = np.sum(_line_basis(sizes, falls, gains) ** 2, axis=1) + sizes.field**2
        left = prior - np.einsum("ij,ij->j", explained, explained)
        return mean, np.sqrt(left.clip(0))

    def held_out_errors(self, sizes: Sizes) -> np.ndarray:
        """Each residual less its prediction from the other blocks, in closed form."""
        precision = cho_solve(self._factor(sizes), np.eye(len(self.places)))
        errors = precision @ self.residuals
        return np.linalg.solve(precision * (self.blocks[:, None] == self.blocks), errors)


def _line_basis(sizes: Sizes, falls: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
    basis = np.column_stack([np.full(len(falls), sizes.offset), sizes.slope * falls])
    return basis if gains is None else basis * gains[:, None]


def most_likely_sizes(sensors: list[Observed], extent: float) -> Sizes:
    """A weak log-normal prior keeps a thin survey from driving a size to an extreme."""
    from scipy.optimize import minimize

    sensors = sorted(sensors, key=lambda s: -len(s.places))[:_MOST_SENSORS_FOR_SIZES]
    sensors = [sensor.nearest(_MOST_PLACES_FOR_SIZES) for sensor in sensors]
    spread = max(float(np.concatenate([sensor.residuals for sensor in sensors]).std()), 0.01)
    guess = np.log([spread / 2, spread / 10, spread / 2, spread / 2, extent / 8])

    def cost(logs: np.ndarray) -> float:
        sizes = Sizes(*np.exp(logs))
        return sum(sensor.cost(sizes) for sensor in sensors) + np.sum((logs - guess) ** 2) / 8

    bounds = np.column_stack([guess - 5, guess + 2])
    return Sizes(*np.exp(minimize(cost, guess, bounds=bounds, tol=1e-6).x).tolist())
