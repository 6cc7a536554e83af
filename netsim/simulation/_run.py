"""One run: build the world, let the processes play, and collect the frames."""

import numpy as np
import pandas as pd
import simpy

from .._core import (
    SAME_INSTANT,
    collected_warnings,
    listing,
    plain,
    progress_bar,
    rare_garbage_collection,
    warn,
)
from ..network import Topology, Transport, start_transport
from ..recordings import with_degrees
from ..results import Result, newest_arrived
from ._estimator import bound_for, estimator_for
from ._fusion import FusionCenter
from ._loading import ScenarioLike, as_scenario
from ._node import SensorNode
from ._samples import Samples
from ._scenario import Scenario
from ._world import World


def run(scenario: ScenarioLike, *, seed: int | None = None, progress: bool = True) -> Result:
    """Run a scenario, given as an object, a mapping or a path. `seed` replaces its own."""
    scenario = as_scenario(scenario)
    result = simulate(scenario if seed is None else scenario.changed({"seed": seed}), progress)
    for message in result.warnings:
        warn(message)
    return result


def simulate(scenario: Scenario, progress: bool = False, keep_clouds: bool = True) -> Result:
    """Warnings go into the result, and are not shown."""
    with collected_warnings() as warnings, rare_garbage_collection():
        world, env = World(scenario), simpy.Environment()
        scenario = world.scenario
        estimators = [estimator_for(*pair, world, keep_clouds) for pair in scenario.filters.items()]
        bounds = [bound_for(world)] if scenario.fusion.bound else []
        network, samples = deploy(env, world)
        center = FusionCenter(env, network.ledger, samples.readings, estimators + bounds)
        with progress_bar("Simulating", world.duration, progress) as on_report:
            fusing = env.process(center.fuse(world.report_times, on_report))
            env.run(fusing & env.timeout(world.duration + SAME_INSTANT))

        packets, times = samples.frame(network.ledger), world.report_times
        truth = pd.DataFrame(
            np.c_[times, world.path(times)], columns=["time", "x", "y", "vx", "vy"]
        )
        for bound in bounds:
            truth["bound"] = np.sqrt(bound.covariances[:, 0, 0] + bound.covariances[:, 1, 1])
        newest = newest_arrived(
            times, packets["sampled_at"].to_numpy(), packets["arrived_at"].to_numpy()
        )
        tracks = [frame for each in estimators for frame in each.frames(truth, times - newest)]
        delivered = _delivered(samples, network)
        _warn_of_silence(samples, network, delivered)
    (x0, y0), (x1, y1) = np.array(world.area).tolist()
    return Result(
        truth=with_degrees(truth, world.origin),
        packets=packets,
        estimates=with_degrees(pd.concat(tracks, ignore_index=True), world.origin),
        nodes=with_degrees(_nodes(network, samples, delivered), world.origin),
        links=pd.DataFrame(network.link_columns()),
        particles=pd.concat([each.clouds() for each in estimators], ignore_index=True),
        scenario=plain(scenario),
        area=((x0, y0), (x1, y1)),
        duration=world.duration,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def deploy(env: simpy.Environment, world: World) -> tuple[Transport, Samples]:
    """Start the network and the sensor nodes."""
    scenario, centre = world.scenario, np.mean(world.area, axis=0)
    seed, duration, limits = scenario.seed, world.duration, scenario.limits
    topology = Topology(
        scenario.network, world.names, world.positions, centre, seed, duration, limits
    )
    network = start_transport(env, topology, scenario.network.size_of(scenario.sensors.batch))
    samples = Samples(world)
    for node in range(len(world.names)):
        env.process(SensorNode(env, node, scenario.sensors, samples, network).sense())
    return network, samples


def _delivered(samples: Samples, network: Transport) -> np.ndarray:
    """How many of each sensor's samples arrived."""
    arrived = np.isfinite(samples.outcomes(network.ledger)[1])
    return np.bincount(samples.sensors[arrived], minlength=len(samples.names))


def _nodes(network: Transport, samples: Samples, delivered: np.ndarray) -> pd.DataFrame:
    others = len(network.topology.names) - len(samples.names)
    counts = {"samples": np.diff(samples.starts), "delivered": delivered}
    return pd.DataFrame(
        network.node_columns() | {k: np.pad(v, (0, others)) for k, v in counts.items()}
    )


def _warn_of_silence(samples: Samples, network: Transport, delivered: np.ndarray) -> None:
    routed = np.array([node in network.depths for node in range(len(samples.names))])
    names = np.array(samples.names, object)
    if not routed.all():
        warn(f"sensors with no route to the sink: {listing(names[~routed])}")
    sent = np.bincount(samples.sensors[samples.packets >= 0], minlength=len(names))
    # A handful of packets can all be lost by chance.
    silent = routed & (sent > 0) & (delivered == 0)
    if (silent & (sent >= 20)).any() or (silent.any() and not delivered.any()):
        warn(f"sensors cut off, with no packet delivered: {listing(names[silent])}")
    elif routed.any() and not sent.any():
        warn("no sensor sent anything, so the filters only coast; the fates say why")
