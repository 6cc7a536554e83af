"""A tracker for real ranges, differences and bearings, alone or beside RSSI.

It keeps a few accounts of where the target is, as a mirror image may fit the readings as well as
the truth. Each is a `Bank` of Kalman filters. From time to time it looks for places that fit the
latest readings and that no account holds, and it drops the accounts that have fallen far behind.

Times in the constants below are a walker's. The motion's `scale` carries them to other targets.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic import Field

from ..._core import SAME_INSTANT, Positive, kind_of
from ..._numerics import Array, Indices
from ...models import (
    NO_READINGS,
    DampedVelocity,
    Gaussian,
    LinearModel,
    Lines,
    Measurement,
    Motion,
    Readings,
    TrackingModel,
    window_numbers,
)
from .._base import Filter, InitialBelief
from ..gaussian import merged
from ._bank import Bank, Scratch, Setting, take_readings
from ._places import Finder, Place

_NOISES = np.geomspace(1e-7, 1e2, 10)  # m²/s³, from a tag on a shelf to a racing drone
_MEMORY = 30.0  # seconds in which a velocity fades, which keeps a long silence from running away
_SLOTS = 40  # lasting errors that are followed at once; the work grows with the square of this
# Shares and deviations, added to every noise: no survey meets all that can garble a signal.
_TAILS = np.array([[0.01, 0, 4.0], [0.004, 0, 16.0], [0.002, 0, 64.0], [0.001, 0, 1000.0]])
_SURVEYED_READINGS, _GUESSED_READINGS = 300.0, 15.0  # what the noise is worth at the start

_REVIEW = 0.5  # seconds between reviews of the accounts, unless readings are sparser
_REVIEWS_A_SEARCH = 4
_MOST_ACCOUNTS = 3
_FOLDED = 0.6  # the standard deviation of a standard normal value's size
_LEVEL = 0.03  # of the area's width; sensors whose heights differ by less are level
_RECENT = 5  # reviews, for which a channel has a say in whether the target is lost
_LOST = 5.0  # times the errors that are expected
# The rest are in nats. Errors last, so the evidence of one review is capped.
_MOST_EVIDENCE = 3.0
_OUTSIDE = 2.0  # against an account that is outside the area or off the floor, each review
_NEARLY_INSIDE = 0.02  # of the area's width; that far outside costs half as much
_NEWCOMER = 8.0  # behind the best account
_HOPELESS = 14.0
_RIVAL = 2.0  # an account that is no further behind leaves the target still to be found


class Account(NamedTuple):
    bank: Bank
    log_weight: float

    def moments(self, states: int) -> tuple[Array, Array]:
        """Of the first so many states, over all modes."""
        bank = self.bank
        return merged(bank.chances, bank.means[:, :states], bank.covariances[:, :states, :states])


class _Tools(NamedTuple):
    """What a belief carries along so that it is made only once."""

    setting: Setting
    finder: Finder


@dataclass(frozen=True, eq=False)
class RobustBelief:
    time: float
    accounts: tuple[Account, ...]  # the best at the last review first; none before the first
    evidence: tuple[float, ...]  # each one's ln p(the readings since that review)
    recent: Readings  # since that review
    reviews: int
    tools: _Tools


class RobustFilter(Filter):
    """A tracker that puts up with wild readings, blocked paths and biases, and learns the motion.

    It needs a `TrackingModel` with an area, and takes only the `scale` of that model's motion: the
    state is the position and the velocity, in two or three dimensions. The target may leave the
    area, but of two places that fit the readings alike, one inside wins.

    Args:
        model: Leave it out in a scenario.
        speed: The target's typical speed in m/s, which rules out much sharper turns.
    """

    kind = "robust"
    multimodal = True
    searches = True
    learns_motion = True
    allows_for_shadowing = True

    speed: Positive | None = Field(
        default=None, description="The target's typical speed. Default: learnt from the readings"
    )

    def start(self, prior: InitialBelief | None = None, time: float = 0.0) -> RobustBelief:
        model = self._site
        tools = _Tools(self._setting(), Finder(model.sensing, self._area))
        accounts: tuple[Account, ...] = ()
        if prior is not None or model.prior is not model.anywhere:
            known, axes = prior or model.prior, model.axes
            place = Place(known.mean[axes], known.covariance[np.ix_(axes, axes)], 0.0)
            accounts = (Account(self._bank_at(place, time, tools.setting), 0.0),)
        return RobustBelief(time, accounts, (0.0,) * len(accounts), NO_READINGS, 0, tools)

    def advance(self, belief: RobustBelief, readings: Readings) -> RobustBelief:
        readings = readings[np.isfinite(readings.values)]
        if not len(readings):
            return belief
        if readings.times[0] < belief.time - SAME_INSTANT:
            raise ValueError("readings must be in time order, and no older than the belief")
        numbers = window_numbers(np.r_[belief.time, readings.times], self._window)
        changes = set(np.flatnonzero(np.diff(numbers)).tolist())
        for begin, end in pairwise(sorted({0, *changes, len(readings)})):
            if begin in changes and len(belief.recent):
                belief = self._reviewed(belief)
            belief = self._after(belief, readings[begin:end])
        return belief

    def estimate(self, belief: RobustBelief, time: float) -> Gaussian:
        """The best account's mean. The others widen its covariance."""
        if not belief.accounts and len(belief.recent):
            belief = self._reviewed(belief)
        if not belief.accounts:
            return self._site.anywhere
        means, covariances = map(np.array, zip(*self._moments(belief), strict=True))
        weights = np.exp([account.log_weight for account in belief.accounts])
        centre, covariance = merged(weights / weights.sum(), means, covariances)
        covariance += np.outer(centre - means[0], centre - means[0])
        F, Q = self._transitions(np.array([max(time - belief.time, 0.0)]))
        noise = belief.accounts[0].bank.chances @ belief.tools.setting.noises
        return Gaussian(F[0] @ means[0], F[0] @ covariance @ F[0].T + noise * Q[0])

    def is_searching(self, belief: RobustBelief) -> bool:
        rivals = belief.accounts[1:]
        return not belief.accounts or any(each.log_weight > -_RIVAL for each in rivals)

    def check_problem(self, motion: Motion, measurements: Sequence[Measurement]) -> None:
        for each in measurements:
            if not each.locates:
                raise ValueError(
                    'kind = "robust" needs sensors that measure the position alone, which '
                    f'{kind_of(type(each))} does not; choose "ukf"'
                )

    def assumed_motion(self, motion: Motion) -> Motion:
        """It stands only for the states and the scale."""
        dimensions = 3 if motion.state_space.dimensions == 3 else 2
        return DampedVelocity(dimensions=dimensions).with_scale(motion.scale)  # type: ignore[arg-type]

    def notes(self, belief: RobustBelief) -> dict[str, float]:
        setting = belief.tools.setting
        if not belief.accounts:
            return {"speed": math.nan, "_noise": float(setting.noises[-1])}
        bank, axes = belief.accounts[0].bank, setting.dimensions
        velocity = bank.chances @ bank.means[:, axes : 2 * axes]
        # Readings that no place explains look like a huge noise, at most channels or in a kind.
        is_recent = bank.last_times > belief.time - _RECENT * self._window
        is_surveyed = ~setting.errors.is_guess[setting.errors.kinds]
        distrust = bank.distrust[setting.paths].max(axis=1)
        factors = (distrust + is_surveyed * bank.kind_noise[setting.errors.kinds])[is_recent]
        return {
            "speed": math.hypot(*velocity),
            "_noise": float(bank.chances @ setting.noises),
            "_lost": float(np.count_nonzero(factors > math.log(_LOST)) > len(factors) / 2),
        }

    def smoothing_model(self, times: Array, notes: Mapping[str, Array]) -> LinearModel:
        """The motion from each estimate to the next, with the larger noise found at either."""
        F, Q = self._transitions(np.diff(times, prepend=0.0))
        noises = np.maximum(notes["_noise"], np.roll(notes["_noise"], 1))
        size = F.shape[1]
        prior = Gaussian(np.zeros(size), np.eye(size))
        return LinearModel(F, np.eye(size), Q * noises[:, None, None], np.eye(size), prior)

    def _after(self, belief: RobustBelief, readings: Readings) -> RobustBelief:
        """After readings that all come before the next review."""
        setting = belief.tools.setting
        gaps = np.diff(readings.times, prepend=belief.time).clip(0)
        F, Q = self._transitions(gaps)
        v = setting.dimensions
        motions = np.column_stack([F[:, 0, v], F[:, v, v], Q[:, 0, 0], Q[:, 0, v], Q[:, v, v]])
        function = self._site.sensing.on_position.function
        steps = readings.times, gaps, motions, readings.channels, readings.values
        accounts, evidence = [], []
        for account, so_far in zip(belief.accounts, belief.evidence, strict=True):
            bank = account.bank.copy()
            gain = take_readings(function, setting, bank, Scratch.of(bank, setting), *steps)
            accounts.append(Account(bank, account.log_weight))
            evidence.append(so_far + gain)
        return replace(
            belief,
            time=float(readings.times[-1]),
            accounts=tuple(accounts),
            evidence=tuple(evidence),
            recent=belief.recent.joined(readings),
        )

    def _reviewed(self, belief: RobustBelief) -> RobustBelief:
        """With the accounts weighed, any new ones opened, and the hopeless ones closed."""
        axes = belief.tools.setting.dimensions
        extent = float(np.ptp(self._area, axis=0).max())
        accounts = []
        for account, evidence in zip(belief.accounts, belief.evidence, strict=True):
            account = Account(self._on_the_right_side(account.bank), account.log_weight)
            mean, covariance = account.moments(axes)
            behind = min(max(belief.evidence) - evidence, _MOST_EVIDENCE) + self._penalty(mean)
            if covariance.trace() < extent**2:  # else it knows no more than a search does
                accounts.append(Account(account.bank, account.log_weight - behind))
        accounts = _ranked(accounts)
        if not accounts or belief.reviews % _REVIEWS_A_SEARCH == 0 or belief.reviews < 4:
            accounts = _ranked(accounts + self._newcomers(belief, accounts))
        distinct: list[Account] = []
        places: list[Place] = []
        for account in accounts:
            mean, covariance = account.moments(axes)
            if account.log_weight > -_HOPELESS and not any(each.holds(mean) for each in places):
                distinct.append(account)
                places.append(Place(mean, covariance / 4, 0.0))
        kept = tuple(distinct[:_MOST_ACCOUNTS])
        return RobustBelief(
            belief.time, kept, (0.0,) * len(kept), NO_READINGS, belief.reviews + 1, belief.tools
        )

    def _newcomers(self, belief: RobustBelief, accounts: list[Account]) -> list[Account]:
        """An account for each other place that fits the latest readings better than the best."""
        setting, finder = belief.tools
        latest = _typical(belief.recent)
        deviations = np.sqrt(self._site.sensing.variances[latest.channels]).clip(1e-4)
        best = accounts[0].bank if accounts else None
        if best is not None:
            deviations = deviations * np.exp(best.kind_noise[setting.errors.kinds[latest.channels]])
        places = finder.places(latest, deviations)
        costs = [place.cost + self._penalty(place.mean) for place in places]
        if best is None:
            return [
                Account(self._bank_at(place, belief.time, setting), -min(cost - min(costs), 10))
                for place, cost in zip(places, costs, strict=True)
            ]
        held = [account.moments(setting.dimensions)[0] for account in accounts]
        to_beat = finder.cost(held[0], latest, deviations) + self._penalty(held[0])
        return [
            Account(self._bank_at(place, belief.time, setting, best), -_NEWCOMER)
            for place, cost in zip(places, costs, strict=True)
            if cost < to_beat and not any(map(place.holds, held))
        ]

    def _on_the_right_side(self, bank: Bank) -> Bank:
        """Level sensors cannot tell a track from its reflection, so take the one in the area."""
        low, high = self._area
        heights = self._site.sensing.lines.places()[:, 2]
        if len(low) < 3 or not len(heights) or np.ptp(heights) > _LEVEL * (high - low).max():
            return bank
        level = heights.mean()
        room_below, room_above = level - low[2], high[2] - level
        if min(room_below, room_above) > max(room_below, room_above) / 4:
            return bank  # the area lies on both sides
        side = 1.0 if room_above > room_below else -1.0
        bank = bank.copy()
        for mean, covariance in zip(bank.means, bank.covariances, strict=True):
            factors = np.ones(len(mean))
            mean[2] -= level
            if side * mean[2] < 0:
                factors[[2, 5]] = -1.0  # z and vz
                mean *= factors
            if mean[2] ** 2 < covariance[2, 2]:
                # Readings have no slope on the level, so a belief across it would stay there.
                mean[2] = side * math.sqrt(mean[2] ** 2 + (1 - _FOLDED**2) * covariance[2, 2])
                factors[2] *= _FOLDED
            mean[2] += level
            covariance *= np.outer(factors, factors)
        return bank

    def _penalty(self, position: Array) -> float:
        low, high = self._area
        if beyond := float(np.linalg.norm(position - position.clip(low, high))):
            return _OUTSIDE * beyond / (beyond + _NEARLY_INSIDE * float((high - low).max()))
        log_weight = np.zeros(1)
        if self._site.floor is not None:
            self._site.floor.penalise(position[:, None].copy(), (0, 1), log_weight, 1.0)
        return min(-float(log_weight[0]), _OUTSIDE)

    def _bank_at(
        self, place: Place, time: float, setting: Setting, taught_by: Bank | None = None
    ) -> Bank:
        """At rest at `place`, with any speed. It has the noise that `taught_by` has found."""
        errors, axes, modes = setting.errors, setting.dimensions, len(setting.noises)
        slots = min(len(np.unique(errors.sources[errors.sources >= 0])), _SLOTS)
        mean = np.r_[place.mean, np.zeros(axes + slots)]
        covariance = np.eye(len(mean))
        covariance[:axes, :axes] = 4 * place.covariance  # its readings may be stale or wild
        covariance[axes : 2 * axes] *= (self.speed or self._site.motion.scale.speed) ** 2
        counts = np.where(errors.is_guess, _GUESSED_READINGS, _SURVEYED_READINGS)
        channels = len(errors.kinds)
        return Bank(
            means=np.tile(mean, (modes, 1)),
            covariances=np.tile(covariance, (modes, 1, 1)),
            chances=np.full(modes, 1 / modes),
            held=np.full(slots, -1),
            felt_at=np.zeros(slots, np.int64),
            kind_noise=np.zeros(len(counts)) if taught_by is None else taught_by.kind_noise.copy(),
            kind_counts=counts,
            distrust=np.zeros(setting.paths.max() + 1),
            last_values=np.full(channels, np.nan),
            last_times=np.full(channels, -np.inf),
            mixed_at=np.array([time], float),
        )

    def _setting(self) -> Setting:
        sensing, scale = self._site.sensing, self._site.motion.scale
        parts, errors = sensing.noise_parts, sensing.lasting_and_tails
        tails = np.tile(_TAILS, (len(errors.mixtures), 1, 1))
        noises = _NOISES * scale.speed**2 / scale.second
        if self.speed:  # a target seldom gains ten times its typical speed within a second
            noises = np.minimum(noises, (10 * self.speed) ** 2 / scale.second)
        return Setting(
            dimensions=len(self._site.axes),
            second=self._second,
            noises=noises,
            errors=errors._replace(mixtures=np.hstack([errors.mixtures, tails])),
            angles=sensing.angles,
            paths=_paths(sensing.lines, errors.kinds),
            white=np.array(parts.noise, float),
            shadowing=np.array(parts.shadowing, float, order="C"),
            scale=np.ones(parts.shadowing.shape) * (1.0 if parts.scale is None else parts.scale),
            x0=float(parts.origin[0]),
            y0=float(parts.origin[1]),
            cell=float(parts.cell),
        )

    def _moments(self, belief: RobustBelief) -> list[tuple[Array, Array]]:
        return [account.moments(2 * len(self._site.axes)) for account in belief.accounts]

    def _transitions(self, gaps: Array) -> tuple[Array, Array]:
        """F, and Q for a noise of 1, across each gap."""
        dimensions, memory = len(self._site.axes), _MEMORY * self._second
        unit = DampedVelocity.model_construct(noise=1.0, memory=memory, dimensions=dimensions)
        function, noise = unit.matrices(gaps)
        return function.matrices, noise

    @property
    def _site(self) -> TrackingModel:
        model = self._model()
        if not isinstance(model, TrackingModel) or model.area is None:
            raise ValueError("the robust filter needs a TrackingModel with an area")
        return model

    @property
    def _area(self) -> tuple[Array, Array]:
        return self._site.area  # type: ignore[return-value]

    @property
    def _window(self) -> float:
        """The seconds between reviews."""
        return max(_REVIEW * self._second, self._site.period)

    @property
    def _second(self) -> float:
        return float(self._site.motion.scale.second)


def _typical(recent: Readings) -> Readings:
    """For each channel, the middle one of its last three values, which passes over a wild one."""
    chosen = []
    for channel in np.unique(recent.channels):
        last = np.flatnonzero(recent.channels == channel)[-3:]
        chosen.append(last[recent.values[last].argsort()[1]] if len(last) == 3 else last[-1])
    return recent[np.array(chosen, np.int64)]


def _paths(lines: Lines, kinds: Indices) -> Indices:
    """Channels of one kind that are measured from one place are blocked together."""
    places = np.stack([lines.anchors, lines.references], axis=1)
    has_no_place = np.isnan(places[..., 0])
    owners = np.where(has_no_place, -1 - np.arange(len(kinds))[:, None], kinds[:, None])
    keys = np.dstack([np.nan_to_num(places), owners]).reshape(-1, 4)
    return np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1, 2).astype(np.int64)


def _ranked(accounts: list[Account]) -> list[Account]:
    """The best first, with a log-weight of 0."""
    accounts = sorted(accounts, key=lambda account: -account.log_weight)
    return [Account(bank, weight - accounts[0].log_weight) for bank, weight in accounts]
