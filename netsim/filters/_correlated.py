"""Weighing readings whose errors are not independent.

Readings taken a short way apart share their shadowing, so each counts only for what it adds to
those before it: its likelihood is raised to a power below one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._numerics import Array, Indices, values_at
from ..models import Readings, RssiErrors, Sensing

_OUTLIER = 3.0  # standard deviations, beyond which an error's cost grows only linearly (Huber)
_HEARING = 0.3  # who is heard counts for this share, as it partly repeats how loudly
_SKEW_PER_LEAN = 2.5
_SHADOWED, _DISTRUSTED = 0.6, 1.5  # a channel's mean error, in standard deviations
_FITS = 1.25  # a misfit that chance alone often reaches
_RECENT = 30  # readings of a channel, and in all, that running means remember


def errors_of(sensing: Sensing) -> RssiErrors:
    """A particle cannot hit an exact reading, so those get a thousandth of their unit as noise."""
    return sensing.errors or RssiErrors.white(np.maximum(sensing.equation(2).variances[0], 1e-6))


class Snapshot(NamedTuple):
    """Readings taken as simultaneous, with an entry for each channel."""

    time: float
    channels: Indices
    counts: Indices
    values: Array  # their mean; −inf for reports of not hearing, which get an entry of their own
    scatter: Array  # their variance

    @classmethod
    def of(cls, readings: Readings) -> "Snapshot":
        unheard = readings.values == -np.inf
        keys = 2 * readings.channels + unheard
        counts, values = np.bincount(keys), np.where(unheard, 0.0, readings.values)
        means = np.bincount(keys, values) / counts.clip(1)
        squares, used = np.bincount(keys, (values - means[keys]) ** 2), np.flatnonzero(counts)
        means[1::2], time = -np.inf, float(readings.times.mean())
        return cls(time, used // 2, counts[used], means[used], squares[used] / counts[used])


@dataclass(frozen=True, eq=False)
class Likelihood:
    """How well places explain a snapshot."""

    sensing: Sensing
    errors: RssiErrors
    snapshot: Snapshot

    def standardised(self, points: Array) -> tuple[Array, Array, Indices]:
        """Errors in standard deviations, (entries, points); those deviations; the map's nodes.

        For a report of not hearing, the error is that of the sensitivity.
        """
        channels, equation = self.snapshot.channels, self.sensing.equation(2)
        nodes = self.errors.nodes(points)
        deviations = self.errors.look_up(self.errors.deviation, channels, nodes)
        errors = values_at(equation.function, 0, channels, points[:2])
        values = np.where(
            self.snapshot.values > -np.inf, self.snapshot.values, equation.sensitivity
        )
        np.subtract(values[:, None], errors, errors)
        errors /= deviations
        return errors, deviations, nodes

    def parts_at(self, points: Array) -> tuple[Array, Array, Array]:
        """Each entry's variance of white noise and of shadowing, and 1 / correlation distance."""
        errors, channels = self.errors, self.snapshot.channels
        shadowing = np.mean(
            errors.look_up(errors.shadowing, channels, errors.nodes(points)) ** 2, 1
        )
        per_metre = errors.roughness[channels] / np.maximum(shadowing, 1e-12)
        return errors.noise[channels] ** 2, shadowing, per_metre

    def log(self, points: Array, powers: Array, biases: Array) -> Array:
        """ln p(snapshot | point) less a constant, with each entry raised to its power.

        `biases` are taken off the errors, in standard deviations.
        """
        snapshot, shared = self.snapshot, self.errors.shared
        errors, deviations, nodes = self.standardised(points)
        unheard, total = snapshot.values == -np.inf, np.zeros(points.shape[1])
        if unheard.any():
            total += _summed(powers[unheard], log_ndtr(errors[unheard]))
            powers = np.where(unheard, 0.0, powers)
        if not powers.any():
            return total
        errors -= biases[:, None]
        if lean := self.errors.skew / _SKEW_PER_LEAN:
            # A two-piece normal: its halves are 1 ± lean wide, and its mean is kept at zero.
            errors += 1.6 * lean
            errors -= lean * np.abs(errors)
        clipped = errors.clip(-_OUTLIER, _OUTLIER)
        squares = _summed(powers, clipped * (2 * errors - clipped))
        # The part of the errors that all sensors share is discounted, by Sherman and Morrison.
        typical = powers @ powers / powers.sum()
        discount = shared / ((1 - shared) * typical + shared * powers.sum())
        total -= (squares - discount * _summed(powers, clipped) ** 2) / (2 - 2 * shared)
        total -= _summed(powers, np.log(deviations))
        if snapshot.scatter.any():
            total -= _summed(powers * snapshot.scatter / 2, deviations**-2)
        return total + _summed(powers, self.hearing(nodes))

    def hearing(self, nodes: Indices) -> Array:
        """The evidence in which sensors were heard, (entries, nodes or 1)."""
        errors, channels = self.errors, self.snapshot.channels
        if errors.hearing is None:
            return np.zeros((len(channels), 1))
        return _HEARING * errors.look_up(errors.hearing, channels, nodes)


def _summed(weights: Array, rows: Array) -> Array:
    """weights @ rows, with a result that does not depend on the number of BLAS threads."""
    return np.einsum("i,ij->j", weights, rows)


class Redundancy(NamedTuple):
    """How much of each channel's shadowing its earlier readings have already told.

    This is a Kalman filter on the shadowing, fed a constant. What it fails to predict of the
    constant is the information that the next reading adds (generalised least squares).
    """

    times: Array
    predicted: Array  # the share of the constant
    unknown: Array  # the share of the shadowing's variance

    @classmethod
    def none(cls, channels: int) -> "Redundancy":
        return cls(np.zeros(channels), np.zeros(channels), np.ones(channels))

    def after(
        self, snapshot: Snapshot, white: Array, shadowing: Array, rates: Array, excess: float
    ) -> tuple["Redundancy", Array]:
        """Also how many independent readings each entry is worth.

        `white` and `shadowing` are variances, and `rates` say how fast the latter decorrelates,
        per second. A share `excess` of their sum is added to the shadowing.
        """
        channels = snapshot.channels
        kept = np.exp(-rates * (snapshot.time - self.times[channels]))
        unknown = 1 + kept**2 * (self.unknown[channels] - 1)
        news = 1 - kept * self.predicted[channels]
        nominal = white + shadowing
        shadowing = shadowing + excess * nominal
        variance = shadowing * unknown + white / snapshot.counts
        gain = shadowing * unknown / variance
        after = Redundancy(*(each.copy() for each in self))
        after.times[channels] = snapshot.time
        after.predicted[channels] = 1 - news * (1 - gain)
        after.unknown[channels] = unknown * (1 - gain)
        return after, news**2 / variance * nominal


class Residuals(NamedTuple):
    """Running means of the standardised errors: each channel's own, and the square of all."""

    means: Array
    counts: Array
    misfit: float

    @classmethod
    def none(cls, channels: int) -> "Residuals":
        return cls(np.zeros(channels), np.zeros(channels), 1.0)

    def corrections(self, channels: Indices) -> tuple[Array, Array]:
        """For channels that keep disagreeing with the others: their bias, and a factor on their
        evidence. Shadowing makes small biases, and those are left alone.
        """
        seen = self.means[self.counts > 0]
        biases = self.means[channels] - (np.median(seen) if len(seen) > 2 else self.means[channels])
        trust = 1 / np.maximum(np.abs(biases) / _DISTRUSTED, 1.0) ** 2
        return biases - biases.clip(-_SHADOWED, _SHADOWED), trust

    @property
    def excess(self) -> float:
        """Variance that the model does not account for, as a share of what it does."""
        return max(self.misfit - _FITS, 0.0)

    def after(self, snapshot: Snapshot, errors: Array) -> "Residuals":
        """`errors` has a row for each entry, and a column for each of some likely places."""
        heard = snapshot.values > -np.inf
        channels, errors = snapshot.channels[heard], errors[heard]
        if not len(channels):
            return self
        means, counts = self.means.copy(), self.counts.copy()
        counts[channels] = np.minimum(counts[channels] + 1, _RECENT)
        news = errors.mean(axis=1).clip(-3 * _OUTLIER, 3 * _OUTLIER) - means[channels]
        means[channels] += news / (counts[channels] + 2)
        misfit = np.minimum(np.mean(errors**2, axis=1), _OUTLIER**2).mean()
        rate = min(len(channels) / _RECENT, 0.15)  # no one instant can lose the track
        return Residuals(means, counts, self.misfit + rate * float(misfit - self.misfit))
