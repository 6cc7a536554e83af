"""SimPy processes that take nodes and links down and up, and tell the routing a little later."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from typing import Any

import simpy

from .._core import InputError, stream
from ._energy import Meter
from ._topology import Topology

Process = Generator[simpy.Event, Any, Any]
_FINEST_BATTERY_CHECK = 1e-3


class Health:
    """Causes of failure may overlap, so each node and link counts how many hold it down.

    Each of the `listeners` is called with (node, up) at the moment that a node fails or recovers.
    """

    def __init__(
        self, env: simpy.Environment, topology: Topology, on_detection: Callable[[], None]
    ) -> None:
        self._env, self._topology, self._faults = env, topology, topology.network.faults
        self._on_detection = on_detection
        self.listeners: list[Callable[[int, bool], None]] = []
        self.node_outages: list[list[float]] = []  # node, start, end
        self._latest_outage: dict[int, list[float]] = {}
        count = len(topology.names)
        self.down, self.flat_at = [0] * count, [math.nan] * count
        self.outages: Counter[tuple[int, int]] = Counter()
        self.known: Counter[Any] = Counter()  # the nodes and links that routing believes down
        self.changing = False
        self._since, self._downtime = [0.0] * count, [0.0] * count

    def alive(self, node: int, time: float) -> float:
        """How long the node has been up."""
        return (self._since[node] if self.down[node] else time) - self._downtime[node]

    def schedule(self, meter: Meter) -> None:
        topology, faults = self._topology, self._faults
        seed, duration, limits = topology.seed, topology.duration, topology.limits
        for failure in faults.nodes:
            (node,) = topology.find("network.faults.nodes", [failure.node])
            self._start(self._fail([node], [(failure.start, failure.end)]))
        for outage in faults.links:
            a, b = topology.find("network.faults.links", outage.between)
            if not (topology.graph.has_edge(a, b) or topology.graph.has_edge(b, a)):
                raise InputError(
                    "network.faults.links: no link joins {} and {}".format(*outage.between)
                )
            self._start(self._fail([(a, b), (b, a)], [(outage.start, outage.end)]))
        mortal = [node for node in topology.graph if node != topology.sink]
        if faults.uptime is not None:
            cycles = duration / (faults.uptime + (faults.downtime or math.inf))
            limits.check("samples", cycles * len(mortal) ** 2, "network.faults.uptime")
            for node in mortal:
                rng = stream(seed, "failure", topology.names[node])
                self._start(self._fail([node], faults.at_random(rng)))
        if meter.battery <= max(meter.watts) * duration:
            for node in mortal:
                self._start(self._drain(node, meter))

    def _start(self, process: Process) -> None:
        self.changing = True
        self._env.process(process)

    def _fail(self, what: list[Any], intervals: Iterable[tuple[float, float | None]]) -> Process:
        for start, end in intervals:
            if start > self._env.now:
                yield self._env.timeout(start - self._env.now)
            self._change(what, +1)
            if end is not None:
                yield self._env.timeout(max(end - self._env.now, 0.0))
                self._change(what, -1)

    def _drain(self, node: int, meter: Meter) -> Process:
        """Sleep for as long as the battery is sure to last, and look again."""
        env = self._env
        while (left := meter.battery - sum(meter.joules(node, self.alive(node, env.now)))) > 0:
            wait = max(left / max(meter.watts), _FINEST_BATTERY_CHECK)
            yield env.timeout(max(wait, 0.1) if self.down[node] else wait)
        self.flat_at[node] = env.now
        self._change([node], +1)

    def _change(self, what: list[Any], causes: int) -> None:
        now = self._env.now
        for each in what:
            if isinstance(each, tuple):
                self.outages[each] += causes
                continue
            self.down[each] += causes
            if causes > 0 and self.down[each] == 1:
                self._since[each] = now
                self._latest_outage[each] = [each, now, self._topology.duration]
                self.node_outages.append(self._latest_outage[each])
            elif not self.down[each]:
                self._downtime[each] += now - self._since[each]
                self._latest_outage[each][2] = now
            else:
                continue
            for listener in self.listeners:
                listener(each, not self.down[each])

        def detect(_: object = None) -> None:
            self.known.update(dict.fromkeys(what, causes))
            self.known = +self.known
            self._on_detection()

        if self._faults.detection:
            self._env.timeout(self._faults.detection).callbacks.append(detect)
        else:
            detect()
