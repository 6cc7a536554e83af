"""The network and the nodes of one run, at work."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
import simpy

from ..._core import Fate, warn
from ...network import Columns, Load, Tables, Topology, Transport
from ...nodes import Host, Lineage, Platform, Reading, Report, Task, Traffic, traffic_of
from ..fusion import Estimator
from ..scenario import check_sinks, packet_size
from ..world import World, warn_of_unfelt_walls
from ._hardware import Hardware
from ._packets_frame import packet_columns
from ._read_out import ReadOut
from ._records import Records
from ._samples import Samples
from ._warnings import timing_warnings

Start = Callable[[simpy.Environment, Topology, Load, Samples], Transport]


class Deployment:
    """Making one starts the network and every node's program.

    Args:
        env: Where they run.
        world: The scenario, with its site and paths.
        first: The scenario's first filter, which the nodes are given.
        start: In place of the network's own `start`. It is also given the samples.

    Attributes:
        traffic: What the program promises to send.
    """

    def __init__(
        self, env: simpy.Environment, world: World, first: Estimator, start: Start | None = None
    ) -> None:
        scenario = world.scenario
        topology = topology_of(world)
        self._report_times = world.report_times
        self._installations = world.instruments.installations
        self.samples = Samples(world)
        self.traffic = traffic_of(world.program)
        check_sinks(world.program, len(topology.sinks))
        load = _load(world, self.samples, self.traffic)
        if start is None:
            self.network: Transport = scenario.network.start(env, topology, load)
        else:
            self.network = start(env, topology, load, self.samples)
        self.task = _task(world, first, topology)
        self._hardware = Hardware(env, scenario, self.samples, self.network)
        self.platform = Platform(
            env,
            self.network,
            self._hardware,
            self.task,
            scenario.seed,
            scenario.limits,
            traffic=self.traffic,
            lineage=Lineage() if world.program.fuses else None,
        )
        self._host = Host(self.platform, world.program, self.samples.tags)

    def watched(self) -> AbstractContextManager[None]:
        """Run the environment inside this, which stops a program that never yields."""
        return self._host.watched()

    def settle(self) -> Records:
        """Give every sample its fate, once the run is over."""
        platform = self.platform
        tables = Tables(self.network)
        outages = tables.outages()
        self.samples.settle(self.network.ledger, outages, self.network.topology.duration)
        reports: dict[str, list[Report]] = {tag: [] for tag in self.samples.tags}
        for report in platform.reports:
            reports[report.target].append(report)
        read_outs = {}
        if platform.lineage is not None:
            read_outs = self._read_outs(reports, outages)
            self._trace_samples(platform.lineage, read_outs, outages)

        keeps_horizon = "fusion.horizon" not in self.traffic.ignored_keys
        delivered = self._check_arrivals(keeps_horizon)
        return Records(
            horizon=self.task.horizon if keeps_horizon else math.inf,
            packets=packet_columns(self.samples, self.network.ledger, self._installations),
            nodes=tables.nodes(),
            samples=self.samples.counts.sum(axis=1),
            sent=self.samples.count_by_sensor(self.samples.packets >= 0),
            delivered=delivered,
            links=tables.links(),
            logs={
                "outages": outages,
                "messages": tables.messages(),
                "receptions": tables.receptions(),
                "transmissions": tables.transmissions(),
                "routes": tables.routes(),
            },
            messages_sent=platform.messages,
            events=platform.events,
            reports=reports,
            read_outs=read_outs,
            knows_ages=bool(platform.lineage),
        )

    def _check_arrivals(self, keeps_horizon: bool) -> np.ndarray:
        """Warn of samples that come at the wrong time. Returns how many of each sensor's came."""
        samples = self.samples
        _, arrivals = samples.outcomes(self.network.ledger)
        for message in timing_warnings(samples, arrivals, self.task.horizon, keeps_horizon):
            warn(message)
        return samples.count_by_sensor(np.isfinite(arrivals))

    def packet_number(self, reading: Reading) -> int:
        """How many readings of that tag its sensor has sent, up to and including this one."""
        row = self._hardware.row_of(reading)
        return int(np.count_nonzero(self.samples.packets[row - reading.seq : row + 1] >= 0))

    def _read_outs(self, reports: dict[str, list[Report]], outages: Columns) -> dict[str, ReadOut]:
        names = self.network.topology.names
        depths = {names[node]: depth for node, depth in self.network.depths.items()}
        return {
            tag: ReadOut(self.task, own, self._report_times, depths, outages)
            for tag, own in reports.items()
        }

    def _trace_samples(
        self, lineage: Lineage, read_outs: dict[str, ReadOut], outages: Columns
    ) -> None:
        """Follow the samples through the sums and beliefs that nodes made of them."""
        reads = [read for read_out in read_outs.values() for read in read_out.reads()]
        outcomes = lineage.outcomes(self.network.topology.sinks, reads, self.network.messages.fates)
        if not outcomes.readings:
            return
        rows = np.array(list(map(self._hardware.row_of, outcomes.readings)))
        tags, _ = self.samples.tags_and_seqs(rows)
        for number, tag in enumerate(self.samples.tags):
            read_outs[tag].note(outcomes, rows, counted=tags == number)
        arrivals = outcomes.arrived_at
        fates = outcomes.fates
        # A belief holds its samples for good, but they are not under way if no route exists.
        is_routed = np.isin(self.samples.sensors[rows], list(self.network.depths))
        fates[~is_routed & (fates == Fate.in_flight)] = Fate.no_route
        self.samples.settle_fused(rows, arrivals, fates, outages)


def _load(world: World, samples: Samples, traffic: Traffic) -> Load:
    """What the network is to expect of the nodes, for its schedules and its energy."""
    network = world.scenario.network
    scans = world.instruments.scans
    # A sensor that scans for beeps pays for its scan, and not for each sample.
    listens_per_sample = np.array(world.instruments.listens) & [scan is None for scan in scans]
    listening_rates = samples.counts.sum(axis=1) / world.duration * listens_per_sample
    return Load(
        packet_size=packet_size(network, [max(samples.widths)] * traffic.batch, traffic.bits),
        message_size=network.frame_payload if traffic.messages else None,
        sample_rate=len(samples.times) / world.duration,
        listening_rates=listening_rates.tolist() if listens_per_sample.any() else (),
        scanning=[scan.share if scan else 0.0 for scan in scans],
    )


def _task(world: World, first: Estimator, topology: Topology) -> Task:
    """What every node is told."""
    fusion = world.scenario.fusion
    installations = world.instruments.installations
    return Task(
        first.filter,
        first.model,
        tuple(world.names),
        topology.names[topology.sinks[0]],
        world.sample_period,
        fusion.period,
        fusion.horizon,
        report_phase=fusion.phase,
        columns={sensor.name: each.columns for each in installations for sensor in each.sensors},
        periods=_periods(world),
        nodes=len(topology.names),
        _find_diameter=lambda: _diameter(topology),
    )


def _diameter(topology: Topology) -> int:
    import networkx as nx

    lengths = nx.all_pairs_shortest_path_length(topology.graph)
    return max(1, *(max(hops.values()) for _, hops in lengths))


def _periods(world: World) -> dict[str, float]:
    """Each sensor's seconds between samples. A recording has one usual period for all."""
    if world.scenario.recording is not None:
        return dict.fromkeys(world.names, world.sample_period)
    return dict(zip(world.names, world.instruments.periods, strict=True))


def topology_of(world: World) -> Topology:
    """The sink's default place is the area's centre, or the free floor nearest to that."""
    scenario = world.scenario
    site = world.site
    centre = np.mean(world.area, axis=0)
    if site is not None and scenario.recording is None:
        centre = site.walkways.nearest(centre, 0)
    walls = site.wall_loss if site and site.weakens else None
    topology = Topology(
        scenario.network,
        world.names,
        world.positions,
        centre,
        scenario.seed,
        world.duration,
        scenario.limits,
        walls,
    )
    if site is not None:
        warn_of_unfelt_walls(site, topology)
    return topology
