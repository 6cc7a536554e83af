"""The particle filter: sequential importance sampling with log-weights and adaptive resampling."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator
from pydantic.json_schema import SkipJsonSchema

from .._core import Probability, derive
from .._numerics import Affine, Array, Equation, child_keys, roots_of
from ..models import Steps
from . import resampling
from ._base import BayesFilter, Prior, Track
from ._likelihood import add_log_likelihood, misfit
from ._proposals import (
    Gaussians,
    Proposal,
    UsersProposal,
    log_sum_of_rows,
    optimal_proposal,
    over_all_pairs,
    propagate,
    transition_density,
)
from ._recovery import EXPECTED_NIS, LOST_NIS, updated_mean_nis
from ._weights import effective_size, moments, normalise


@dataclass(frozen=True, eq=False)
class ParticleBelief:
    """A weighted cloud at `time`. It carries its own random key, so advancing it is repeatable."""

    _cloud: Array  # particles in columns
    log_weights: Array
    weights: Array
    time: float
    _key: int = field(repr=False)
    steps: int = 0
    log_likelihood: float = 0.0
    diagnostics: dict[str, float] = field(default_factory=dict)
    _mean_nis: float = field(default=EXPECTED_NIS, repr=False)

    @property
    def particles(self) -> Array:
        """One a row."""
        return self._cloud.T

    @cached_property
    def n_eff(self) -> float:
        return effective_size(self.weights)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return moments(self._cloud, self.weights)

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def covariance(self) -> Array:
        return self._moments[1]

    def expect(self, g: Callable[[Array], ArrayLike]) -> Any:
        """E[g(x)]."""
        return np.average([g(x) for x in self.particles.copy()], axis=0, weights=self.weights)


class ParticleFilter(BayesFilter[ParticleBelief]):
    """By default the bootstrap filter (Gordon, Salmond and Smith, 1993), resampling when needed.

    `resample_below=0` is plain sequential importance sampling, and 1 resamples at every step.
    `smooth` draws trajectories backwards (Godsill, Doucet and West, 2004).
    """

    kind = "particle"
    multimodal = True

    particles: PositiveInt = Field(default=1000, description="Number of particles")
    resample_below: Probability = Field(
        default=0.5, description="Resample when N_eff falls under this share of the particles"
    )
    resampler: Literal["systematic", "stratified", "residual", "multinomial"] = Field(
        default="systematic", description="Resampling scheme"
    )
    proposal: Literal["bootstrap", "optimal"] | Annotated[Proposal, SkipJsonSchema()] = Field(
        default="bootstrap",
        description="`optimal` looks at the reading first, linearising h if need be",
    )
    marginal: bool = Field(
        default=False, description="Weigh against the whole previous cloud; O(N²)"
    )
    dof: PositiveFloat | None = Field(
        default=None,
        description="Heavy tails: treat reading noise as Student's t of this many degrees",
    )
    jitter: Probability | None = Field(
        default=None,
        description="Share of the cloud's spread that is redrawn after resampling, so that "
        "copies differ. Default: none, unless the motion has no noise at all",
    )
    trajectories: PositiveInt = Field(default=200, description="Paths that `smooth` draws")
    seed: NonNegativeInt = Field(default=0, description="In a scenario, mixed with the run's seed")

    @model_validator(mode="after")
    def _marginal_needs_a_proposal(self) -> Self:
        if self.marginal and self.proposal == "bootstrap":
            raise ValueError(
                'marginal needs proposal = "optimal" or one of your own: '
                "with the bootstrap proposal, marginal weights are the ordinary ones"
            )
        return self

    def start(self, prior: Prior | None = None, time: float = 0.0) -> ParticleBelief:
        draw, key = child_keys(derive(self.seed), 2)
        cloud = self._model().checked(prior).sample(self.particles, np.random.default_rng(draw))
        log_weights = np.zeros(self.particles)
        cloud = self._confined(cloud.T.copy(), log_weights)
        return ParticleBelief(cloud, log_weights, normalise(log_weights)[0], float(time), key)

    def _run(self, belief: ParticleBelief, steps: Steps) -> ParticleBelief:
        resamples, after = 0, belief
        for after in self._beliefs(belief, steps):
            resamples += self._is_depleted(after)
        if not len(steps.values):
            return after
        return replace(after, diagnostics={"n_eff": after.n_eff, "resamples": resamples})

    def _track(self, steps: Steps, smooth: bool) -> Track:
        kept, rows = [], []
        for belief in self._beliefs(self.start(), steps):
            rows.append((belief.mean, belief.covariance, belief.n_eff, self._is_depleted(belief)))
            if smooth:
                kept.append(belief)
        means, covariances, n_eff, resampled = map(np.array, zip(*rows, strict=True))
        if smooth:
            even = np.full(self.trajectories, 1 / self.trajectories)
            for k, points in self._sample_backwards(kept, steps):
                means[k], covariances[k] = moments(points, even)
        return Track(steps.times, means, covariances, belief.log_likelihood, None, n_eff, resampled)

    def _beliefs(self, belief: ParticleBelief, steps: Steps) -> Iterator[ParticleBelief]:
        model = self._model()
        if len(belief._cloud) != len(model.prior.mean):
            model.checked(belief)
        transition, observation = model.transition(steps), model.observation(steps)
        for k in range(len(steps.gaps)):
            belief = self._step(belief, transition, observation, steps, k)
            yield belief

    def _step(
        self,
        belief: ParticleBelief,
        transition: Equation,
        observation: Equation,
        steps: Steps,
        k: int,
    ) -> ParticleBelief:
        next_key, select_key, move_key, search_key = child_keys(belief._key, 4)
        channels, values = steps.readings(k)
        moves, mean_nis, weighed = bool(steps.gaps[k] > 0), belief._mean_nis, not len(channels)
        cloud, log_weights = belief._cloud, belief.log_weights.copy()
        # Resampling waits until it is needed, since the weighted cloud gives the better estimate.
        if moves and len(channels) and (self.marginal or self._is_depleted(belief)):
            cloud = self._resample(belief, transition, select_key)
            log_weights = np.full(len(log_weights), -math.log(len(log_weights)))
        if moves and (self.proposal == "bootstrap" or not len(channels)):
            cloud = propagate(transition, k, cloud, move_key)
        elif moves:
            cloud, gain, weighed = self._guide(
                belief, cloud, transition, observation, steps, k, move_key
            )
            log_weights += gain
        if not weighed:
            if mean_nis > LOST_NIS:
                cloud, mean_nis = self._scatter(cloud, search_key), EXPECTED_NIS
            add_log_likelihood(
                observation, k, channels, values, cloud, log_weights, self.dof or math.inf
            )
        cloud = self._confined(cloud, log_weights)
        if self.inside and moves and (floor := self._model().floor):
            floor.penalise(cloud, log_weights, steps.gaps[k])
        weights, evidence = normalise(log_weights, f"the weights at step {belief.steps}")
        if self.recover and len(channels):
            best = cloud[:, weights.argmax()]
            mean_nis = updated_mean_nis(mean_nis, misfit(observation, k, channels, values, best))
        return ParticleBelief(
            cloud,
            log_weights,
            weights,
            float(steps.times[k]),
            next_key,
            belief.steps + moves,
            belief.log_likelihood + evidence,
            _mean_nis=mean_nis,
        )

    def _guide(
        self,
        belief: ParticleBelief,
        cloud: Array,
        transition: Equation,
        observation: Equation,
        steps: Steps,
        k: int,
        key: int,
    ) -> tuple[Array, Array, bool]:
        """Returns the draws, the log-weights gained, and whether those include p(y|x)."""
        channels, values = steps.readings(k)

        def densities(previous: Array) -> tuple[Gaussians, Gaussians | UsersProposal, Array | None]:
            if self.proposal == "optimal":
                needed_by = "the marginal filter" if self.marginal else ""
                motion = transition_density(transition, k, previous, needed_by)
                return motion, *optimal_proposal(motion, observation, k, channels, values)
            y = np.full(self._model().outputs, np.nan)
            y[channels] = values
            motion = transition_density(transition, k, previous, "a proposal of your own")
            return motion, UsersProposal(self.proposal, previous, y), None  # type: ignore[arg-type]

        motion, proposal, evidence = densities(cloud)
        drawn = proposal.sample(key)
        if self.marginal:
            above, below = (
                over_all_pairs(density, belief.log_weights, drawn, log_sum_of_rows)
                for density in densities(belief._cloud)[:2]
            )
            return drawn, above - below, False
        exact = isinstance(observation.function, Affine) and not self.dof and not self.recover
        if evidence is not None and exact:
            return drawn, evidence, True
        return drawn, motion.log_density(drawn) - proposal.log_density(drawn), False

    def _is_depleted(self, belief: ParticleBelief) -> bool:
        always = self.resample_below == 1 or self.marginal
        return always or belief.n_eff < self.resample_below * len(belief.weights)

    def _resample(self, belief: ParticleBelief, transition: Equation, key: int) -> Array:
        chosen = getattr(resampling, self.resampler)(belief.weights, np.random.default_rng(key))
        cloud, jitter = belief._cloud.take(chosen, axis=1), self.jitter
        if jitter is None and not transition.covariances.any() and not transition.inner.any():
            states, count = cloud.shape
            jitter = min(1.0, (4 / (states + 2) / count) ** (1 / (states + 4)))  # Silverman's rule
        if not jitter:
            return cloud
        # Shrinking towards the mean first keeps the covariance as it was (Liu and West, 2001).
        centres = belief.mean[:, None] + math.sqrt(1 - jitter**2) * (cloud - belief.mean[:, None])
        root = jitter * roots_of(belief.covariance[None])[0]
        return Gaussians(centres, root[:, :, None], root.diagonal() > 0).sample(key)

    def _scatter(self, cloud: Array, key: int) -> Array:
        """Send every other particle to look elsewhere."""
        cloud, rng = cloud.copy(), np.random.default_rng(key)
        cloud[:, ::2] = self._model().anywhere.sample(len(cloud[0, ::2]), rng).T
        return cloud

    def _confined(self, cloud: Array, log_weights: Array) -> Array:
        """Zero the weights outside the area. If nothing would be left, move the cloud back in."""
        if not self.inside:
            return cloud
        low, high = self._box()[:, :, None]
        places = cloud[: len(low)]
        outside = ((places < low) | (places > high)).any(axis=0)
        if log_weights.max(where=~outside, initial=-np.inf) == -np.inf:
            return np.vstack([places.clip(low, high), cloud[len(low) :]])
        log_weights[outside] = -np.inf
        return cloud

    def _sample_backwards(
        self, beliefs: list[ParticleBelief], steps: Steps
    ) -> Iterator[tuple[int, Array]]:
        rng, transition = np.random.default_rng(beliefs[-1]._key), self._model().transition(steps)

        def draw_from_rows(logs: Array) -> np.ndarray:
            sums = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
            return (sums > rng.random((len(sums), 1)) * sums[:, -1:]).argmax(axis=1)

        chosen = resampling.multinomial(beliefs[-1].weights, rng, self.trajectories)
        points = beliefs[-1]._cloud.take(chosen, axis=1)
        yield len(beliefs) - 1, points
        for k in reversed(range(len(beliefs) - 1)):
            if steps.gaps[k + 1] > 0:
                cloud = beliefs[k]._cloud
                motion = transition_density(transition, k + 1, cloud, "backward sampling")
                chosen = over_all_pairs(motion, beliefs[k].log_weights, points, draw_from_rows)
                points = cloud.take(chosen, axis=1)
            yield k, points
