"""One run, fused again as if dropouts, loss or delay had not happened.

The network runs as it is, whatever its kind. Without delay, a sample that arrives does so at once.
Without loss, a lost sample arrives with the delay of a random delivered one from its sensor.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import simpy

from .._core import NEVER_SENT, SAME_INSTANT, Fate, stream
from ..network import Ledger
from ._estimator import estimator_for
from ._fusion import FusionCenter
from ._run import deploy
from ._samples import Samples
from ._scenario import Scenario
from ._world import World

CAUSES = ("dropouts", "loss", "delay")


def errors_by_cause(scenario: Scenario) -> Iterator[tuple[tuple[bool, ...], dict[str, float]]]:
    """For each choice of which `CAUSES` act, each filter's mean squared error."""
    known: dict[bytes, dict[str, float]] = {}
    for dropouts in (False, True):
        world = World(scenario if dropouts else scenario.changed({"sensors.dropout": 0.0}))
        env = simpy.Environment()
        network, samples = deploy(env, world)
        env.run(env.timeout(world.duration + SAME_INSTANT))
        fates, arrivals = samples.outcomes(network.ledger)
        lost = ~np.isin(fates, [*NEVER_SENT, Fate.delivered, Fate.in_flight])
        repaired = np.where(lost, _stand_in_arrivals(samples, arrivals, scenario.seed), arrivals)
        for loss, delay in product((False, True), repeat=2):
            through = ~np.isin(fates, NEVER_SENT) & ~(lost & loss)
            times = np.where(through, repaired if delay else samples.times, np.nan)
            if (key := times.tobytes()) not in known:
                known[key] = _fuse(world, samples, times)
            yield (dropouts, loss, delay), known[key]


def _stand_in_arrivals(samples: Samples, arrivals: np.ndarray, seed: int) -> np.ndarray:
    delays, drawn = arrivals - samples.times, np.zeros(len(arrivals))
    everyones = delays[~np.isnan(delays)]
    for sensor, name in enumerate(samples.names):
        own = delays[samples.of(sensor)]
        pool = everyones if np.isnan(own).all() else own[~np.isnan(own)]
        if len(pool):
            drawn[samples.of(sensor)] = stream(seed, "stand-in", name).choice(pool, len(own))
    return (samples.times + drawn).round(9)


def _fuse(world: World, samples: Samples, arrivals: np.ndarray) -> dict[str, float]:
    env, inbox = simpy.Environment(), Ledger()
    order = samples.times.argsort(kind="stable")
    for row in order[~np.isnan(arrivals[order])].tolist():
        inbox.record([row], 0, 0, float(arrivals[row]))
    estimators = [estimator_for(*pair, world, False) for pair in world.scenario.filters.items()]
    center = FusionCenter(env, inbox, samples.readings, estimators)
    env.run(env.process(center.fuse(world.report_times, lambda _: None)))
    truth = world.path(world.report_times)[:, :2]
    scored = ~np.isnan(truth[:, 0])
    if not scored.any():
        raise ValueError("the recording has no true x and y, so there is no error to split")
    squares = {each.name: ((each.means[:, :2] - truth) ** 2).sum(axis=1) for each in estimators}
    return {name: float(errors[scored].mean()) for name, errors in squares.items()}
