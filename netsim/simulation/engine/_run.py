"""One run: build the world, let the processes play, and collect the frames."""

import dataclasses
import gc
from collections.abc import Mapping, Sequence

import numpy as np
import simpy

from ..._core import (
    SAME_INSTANT,
    collected_warnings,
    plain,
    progress_bar,
    rare_garbage_collection,
    warn,
)
from ...results import Result
from ..fusion import Estimator, FusionCenter, bound_for, estimator_for
from ..health import warn_of_coincidence
from ..scenario import Scenario, ScenarioLike, as_scenario, no_effect_warnings
from ..world import World
from ._deployment import Deployment, Start
from ._frames import collect_frames, with_degrees_and_dates
from ._records import Records
from ._warnings import warn_of_silent_sensors

_MANY_SAMPLES = 1_000_000  # a run of so many takes a hundred times as long as a full collection


def run(scenario: ScenarioLike, *, seed: int | None = None, progress: bool = True) -> Result:
    """Simulate a scenario once.

    Args:
        scenario: A `Scenario`, a mapping of its keys, or the path of a file or of a stored run.
        seed: In place of the scenario's own.
        progress: Show a progress bar if the run is long.

    Returns:
        The frames of the run, in metres and seconds, and its `summary()`.
    """
    scenario = as_scenario(scenario)
    seeded = scenario if seed is None else scenario.changed({"seed": seed})
    result = simulate(seeded, progress)
    if idle_keys := tuple(no_effect_warnings([scenario])):
        result = dataclasses.replace(result, warnings=idle_keys + result.warnings)
    for message in result.warnings:
        warn(message)
    return result


def simulate(
    scenario: Scenario, progress: bool = False, keep_clouds: bool = True, start: Start | None = None
) -> Result:
    """As `run`, but warnings only go into the result, and are not shown.

    Args:
        keep_clouds: Whether to fill the frame `particles`.
        start: In place of `Network.start`.
    """
    with collected_warnings() as warnings, rare_garbage_collection():
        # The run's objects are out of use on return, so the collection that follows frees them.
        return _simulated(scenario, progress, keep_clouds, start, warnings)


def _simulated(
    scenario: Scenario, progress: bool, keep_clouds: bool, start: Start | None, warnings: list[str]
) -> Result:
    """`warnings` is the list that collects them meanwhile."""
    world = World(scenario)
    estimators = {tag: _estimators(world.of(tag), keep_clouds) for tag in world.paths}
    records = _play(world, estimators, progress, start)
    if records.samples.sum() > _MANY_SAMPLES:
        gc.collect()  # so that the frames can have the memory of the nodes and the network
    frames, covariances = collect_frames(world, records, estimators)
    warn_of_silent_sensors(records)
    warn_of_coincidence(world, frames)
    (x0, y0), (x1, y1) = np.array(world.area).tolist()
    return Result(
        **with_degrees_and_dates(frames, world),
        scenario=plain(world.scenario),
        area=((x0, y0), (x1, y1)),
        duration=world.duration,
        warnings=tuple(dict.fromkeys(warnings)),
        _name=scenario._name,
        _covariances=covariances,
    )


def _estimators(world: World, keep_clouds: bool) -> list[Estimator]:
    """One for each filter, and then any for the bound."""
    scenario = world.scenario
    estimators = [
        estimator_for(name, setup, world, keep_clouds) for name, setup in scenario.filters.items()
    ]
    if scenario.fusion.bound:
        estimators.append(bound_for(world))
    return estimators


def _play(
    world: World, estimators: Mapping[str, Sequence[Estimator]], progress: bool, start: Start | None
) -> Records:
    """Run the nodes, the network and the fusion center to the end. `estimators` is by tag."""
    env = simpy.Environment()
    first_filter = estimators[world.tag][0]
    deployed = Deployment(env, world, first_filter, start)
    at_the_center = {} if world.program.fuses else estimators  # else the nodes do the filtering
    center = FusionCenter(
        env,
        deployed.network.ledger,
        deployed.task,
        at_the_center,
        awaited=deployed.platform.awaited,
        repeats=deployed.traffic.repeats,
        stand_ins=deployed.platform.stand_ins,
        packet_number=deployed.packet_number,
    )
    with progress_bar("Simulating", world.duration, progress) as on_report, deployed.watched():
        fusing = env.process(center.fuse(world.report_times, on_report))
        env.run(fusing & env.timeout(world.duration + SAME_INSTANT))
    return deployed.settle()
