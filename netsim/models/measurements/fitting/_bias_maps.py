"""A bias that depends on the place, as from walls and reflections.

Each sensor's errors are smoothed over the floor, and shrunk to zero where few were seen. The
smoothing is the one that best predicts stretches of the survey that it has not seen.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ...._numerics import Array, Indices, Mask
from .._fixes import Shape
from .._laws import BiasMap
from .._packed import Packed
from .._surveyed import Surveyed
from ._robust import clipped, numbered, spread_of, spreads_by, trust_in

_CELLS_ACROSS = 64
_MARGIN = 12  # cells round the survey, in which the map fades out
_WIDTHS = (0.7, 1.5, 3.0, 6.0)  # of the smoothing kernel, in cells
_EMPTY_VISITS = (0.5, 3.0)  # with no bias, added at every node
_FOLDS = 4
_STRETCHES = 12  # at least; a stretch must be long against the kernel, to stand for a new walk
_STANDING = 3  # readings by one sensor at the very same place
_USEFUL = 0.95  # of the mean squared error, at most, may a map leave
_PASSES = 4  # for differences, whose error is shared out between two sensors
_MOST_VALUES = 4_000_000  # of a filter's maps, which is 32 MB
_STEPS = 200  # in a typical error, to which a stored map is rounded


class Mapped(NamedTuple):
    """A map if one helps, and each reading's error where its stretch was left out."""

    map: BiasMap | None
    errors: Array


class Mapper:
    """`errors` are the readings of `survey` less their biases."""

    def __init__(self, shape: Shape, survey: Surveyed, errors: Array) -> None:
        self._errors = errors
        self._surveyed = np.unique([survey.sensors, survey.references])
        self._ends = [(self._surveyed.searchsorted(survey.sensors), 1.0)]
        if shape == Shape.hyperbola:
            self._ends.append((self._surveyed.searchsorted(survey.references), -1.0))
        floor = survey.places[:, :2]
        self._cell = survey.extent / _CELLS_ACROSS
        self._origin = floor.min(axis=0) - _MARGIN * self._cell
        nodes = np.rint((floor - self._origin) / self._cell).astype(np.int64)
        self._nodes = nodes[:, 0], nodes[:, 1]
        self._shape = (len(self._surveyed), *(nodes.max(axis=0) + _MARGIN + 1))
        self._spreads = spreads_by(survey.sensors, errors, len(survey.names))[survey.sensors]
        stretches = _stretches(survey)
        self._folds = stretches % _FOLDS
        visits = numbered(stretches, survey.links, *self._nodes)
        self._weights = trust_in(errors, self._spreads) / np.bincount(visits)[visits]

    def best(self, wanted: Mask) -> Mapped:
        """For the `wanted` readings, such as one tag's. The others are used too if that helps."""
        channels = self._shape[0] ** len(self._ends)
        found = Mapped(None, self._errors[wanted])
        if channels * np.prod(self._shape[1:]) > _MOST_VALUES:
            return found
        least, chosen = _USEFUL * self._loss(found.errors, wanted), None
        sets = [wanted] if wanted.all() else [wanted, np.ones_like(wanted)]
        for used, width, empty in product(sets, _WIDTHS, _EMPTY_VISITS):
            errors = self._errors.copy()
            for fold in range(_FOLDS):
                is_out = self._folds == fold
                biases, _ = self._smoothed(used & ~is_out, width, empty)
                errors[is_out] -= self._at_readings(biases, is_out)
            if (loss := self._loss(errors[wanted], wanted)) < least:
                least, chosen = loss, (used, width, empty, errors[wanted])
        if chosen is None:
            return found
        biases, doubts = self._smoothed(*chosen[:3])
        explained = self._at_readings(biases, wanted)
        bias_map = BiasMap(
            origin=tuple(self._origin),
            cell=self._cell,
            biases=Packed.of(biases, _STEPS / spread_of(found.errors)),
            doubts=Packed.of(np.sqrt(doubts)),
            spread=float(np.sqrt(np.mean(explained**2))),
        )
        return Mapped(bias_map, chosen[3])

    def _loss(self, errors: Array, rows: Mask) -> float:
        return float(np.mean(clipped(errors / self._spreads[rows], 1.0) ** 2))

    def _smoothed(self, rows: Mask, width: float, empty: float) -> tuple[Array, Array]:
        """Each sensor's bias at each node, and the share of that which is owed to empty visits."""
        from scipy.ndimage import gaussian_filter

        def near(terms: Array, signed: bool) -> Array:
            sums = np.zeros(self._shape, np.float32)
            for sensors, sign in self._ends:
                at = np.ravel_multi_index((sensors, *self._nodes), self._shape)[rows]
                sums += np.bincount(at, terms * sign**signed, sums.size).reshape(self._shape)
            # Scaled so that a straight walk through a node counts as one visit.
            blurred = gaussian_filter(sums, width, mode="constant", axes=(1, 2), truncate=3)
            return blurred * np.sqrt(2 * np.pi) * width

        weights, errors = self._weights[rows], self._errors[rows]
        visits = near(weights, signed=False) + empty
        biases = near(weights * errors, signed=True) / visits / len(self._ends)
        for _ in range(_PASSES * (len(self._ends) - 1)):
            left = errors - self._at_readings(biases, rows)
            biases += (near(weights * left, signed=True) - empty * biases) / visits / 2
        return biases, empty / visits

    def _at_readings(self, biases: Array, rows: Mask) -> Array:
        across, up = (each[rows] for each in self._nodes)
        return np.sum([sign * biases[own[rows], across, up] for own, sign in self._ends], axis=0)


def _stretches(survey: Surveyed) -> Indices:
    """Runs of readings: whole recordings if there are many, else equal parts of each.

    Where the tag stood at one place after another, each place is a stretch.
    """
    places = numbered(*survey.places.T)
    if np.median(np.bincount(numbered(places, survey.sensors))) >= _STANDING:
        return places
    _, firsts, numbers, sizes = np.unique(survey.recordings, True, True, True)
    parts = -(-_STRETCHES // len(sizes))
    within = (np.arange(len(survey)) - firsts[numbers]) * parts // sizes[numbers]
    return numbers * parts + within
