"""One run, fused again as if dropouts, loss or delay had not happened.

The network runs as it is, whatever its kind. Without delay, a sample that arrives does so at once.
Without loss, a lost sample arrives with the delay of a random delivered one from its sensor.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import simpy

from .._core import NEVER_SENT, SAME_INSTANT, Fate, InputError, stream
from ..network import Ledger
from ..nodes import Collect, Reading, Task
from ._deployment import Deployment
from ._estimator import estimator_for
from ._fusion import FusionCenter
from ._samples import Samples
from ._scenario import Scenario
from ._world import World

CAUSES = ("dropouts", "loss", "delay")


def errors_by_cause(scenario: Scenario) -> Iterator[tuple[tuple[bool, ...], dict[str, float]]]:
    """For each choice of which `CAUSES` act, each filter's mean squared error."""
    if type(scenario.program) is not Collect:
        raise InputError(
            'program: the error budget needs kind = "collect", since what other programs send '
            "depends on what was lost"
        )
    known: dict[bytes, dict[str, float]] = {}
    for dropouts in (False, True):
        world = World(scenario if dropouts else scenario.changed({"sensors.dropout": 0.0}))
        env = simpy.Environment()
        first = estimator_for(*next(iter(world.scenario.filters.items())), world, False)
        deployed = Deployment(env, world, first)
        env.run(env.timeout(world.duration + SAME_INSTANT))
        deployed.settle()
        network, samples = deployed.network, deployed.samples
        readings = _readings(samples)
        fates, arrivals = samples.outcomes(network.ledger)
        lost = ~np.isin(fates, [*NEVER_SENT, Fate.delivered, Fate.in_flight])
        repaired = np.where(lost, _stand_in_arrivals(samples, arrivals, scenario.seed), arrivals)
        for loss, delay in product((False, True), repeat=2):
            through = ~np.isin(fates, NEVER_SENT) & ~(lost & loss)
            times = np.where(through, repaired if delay else samples.times, np.nan)
            if (key := times.tobytes()) not in known:
                known[key] = _fuse(world, deployed.task, readings, samples.times, times)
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


def _readings(samples: Samples) -> list[Reading]:
    """Every row, as its packet would say it."""
    values = samples.values.tolist()
    return [
        Reading(time, value[0] if len(value) == 1 else tuple(value), sensor, tag, seq)
        for (i, sensor), (j, tag) in product(enumerate(samples.names), enumerate(samples.tags))
        for rows in [samples.of(i, j)]
        for seq, (time, value) in enumerate(zip(samples.stamps[rows], values[rows], strict=True))
    ]


def _fuse(
    world: World, task: Task, readings: list[Reading], times: np.ndarray, arrivals: np.ndarray
) -> dict[str, float]:
    env, inbox, scenario = simpy.Environment(), Ledger(), world.scenario
    order = times.argsort(kind="stable")
    for row in order[~np.isnan(arrivals[order])].tolist():
        inbox.record([readings[row]], 0, 0, float(arrivals[row]))
    estimators = {
        tag: [estimator_for(*pair, world.of(tag), False) for pair in scenario.filters.items()]
        for tag in world.paths
    }
    center = FusionCenter(env, inbox, task, estimators)
    env.run(env.process(center.fuse(world.report_times, lambda _: None)))
    truths = np.array([path(world.report_times)[:, :2] for path in world.paths.values()])
    scored = ~np.isnan(truths[..., 0]) & (world.report_times > scenario.fusion.warmup)
    if not scored.any():
        raise ValueError("the recording has no true x and y, so there is no error to split")
    means = np.array([[each.means[:, :2] for each in own] for own in estimators.values()])
    squares = ((means.swapaxes(0, 1) - truths) ** 2).sum(axis=3)
    return {
        name: float(own[scored].mean()) for name, own in zip(scenario.filters, squares, strict=True)
    }
