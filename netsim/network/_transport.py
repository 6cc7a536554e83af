"""A network at work. Every kind offers the same few things: `send`, `ledger` and `health`."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import simpy

from .._core import RADIO_STATES, Limits
from ._energy import Meter
from ._health import Health
from ._ledger import Ledger
from ._links import LinkState
from ._routing import next_hops
from ._topology import Topology


class Transport(ABC):
    models_noise = False
    """Whether it decides frame errors itself, so that links must leave them out."""

    def __init__(
        self,
        env: simpy.Environment,
        topology: Topology,
        seed: int,
        duration: float,
        most_readings: int,
        limits: Limits,
    ) -> None:
        self.env, self.topology, self.seed, self.duration = env, topology, seed, duration
        self.network: Any = topology.network
        self.sink, self.largest = topology.sink, self.network.size_of(most_readings)
        count, radio = len(topology.names), self.network.radio
        self.ledger = Ledger()
        energy = self.network.energy
        self.meter = Meter(energy, radio.power if radio else 0.0, count) if energy else None
        self.health = Health(env, topology, self._on_down, self._route)
        self._links: dict[tuple[int, int], LinkState] = {}
        self.uplinks: list[LinkState | None] = [None] * count
        self.first_parents = self._route()
        self.depths = {self.sink: 0}
        for node, parent in self.first_parents.items():
            self.depths[node] = self.depths[parent] + 1
        self.health.schedule(seed, duration, self.meter, limits)
        self._prepare()

    @abstractmethod
    def send(self, node: int, payload: Any, number: int, readings: int = 1) -> int:
        """Start a packet on its way, and return its place in the ledger.

        `number` rises with each of a node's packets. Runs that give a packet the same number give
        it the same luck, as far as the kind of network allows.
        """

    @abstractmethod
    def _prepare(self) -> None: ...

    def _on_down(self, node: int) -> None:  # noqa: B027
        """Called when a node fails."""

    def _settle(self) -> None:  # noqa: B027
        """Called before the links' counts are read."""

    def _route(self) -> Any:
        known = self.health.known
        parents = next_hops(self.topology.graph, self.sink, self.network.routing, known, known)
        self.uplinks[:] = [None] * len(self.uplinks)
        for pair in parents.items():
            if pair not in self._links:
                self._links[pair] = self.topology.link(*pair, noise=not self.models_noise)
            self.uplinks[pair[0]] = self._links[pair]
        return parents

    def link_columns(self) -> dict[str, Any]:
        """One row for each link that was ever on a route."""
        self._settle()
        names, links = self.topology.names, dict(sorted(self._links.items()))
        attempts = np.array([link.attempts for link in links.values()], int)
        successes = np.array([link.successes for link in links.values()], int)
        return {
            "sender": np.array([names[sender] for sender, _ in links], str),
            "receiver": np.array([names[receiver] for _, receiver in links], str),
            "transmissions": attempts,
            "received": successes,
            "delivery": successes / np.where(attempts, attempts, np.nan),
        }

    def node_columns(self) -> dict[str, Any]:
        self._settle()
        topology, nodes = self.topology, range(len(self.uplinks))
        transmissions, received = np.zeros((2, len(nodes)), int)
        for (sender, receiver), link in self._links.items():
            transmissions[sender] += link.attempts
            received[receiver] += link.successes
        parents = {node: topology.names[parent] for node, parent in self.first_parents.items()}
        alive = [self.health.alive(node, self.duration) for node in nodes]
        columns = {
            "node": topology.names,
            "role": topology.roles,
            **dict(zip("xyz", topology.positions.T, strict=True)),
            "hops": [float(self.depths.get(node, math.nan)) for node in nodes],
            "parent": [parents.get(node, "") for node in nodes],
            "transmissions": transmissions,
            "received": received,
            "uptime": alive,
        }
        return columns | (self._energy_columns(self.meter, alive) if self.meter else {})

    def _energy_columns(self, meter: Meter, alive: list[float]) -> dict[str, Any]:
        seconds = np.array([meter.seconds(*pair) for pair in enumerate(alive)])
        joules = np.array([meter.joules(*pair) for pair in enumerate(alive)])
        total, flat_at = joules.sum(axis=1), np.array(self.health.flat_at)
        projected = meter.battery * self.duration / np.where(total > 1e-100, total, np.nan)
        lifetime = np.where(np.isnan(flat_at), projected, flat_at)
        lifetime[self.sink] = np.nan
        return {
            **{f"time_{state}": seconds[:, i] for i, state in enumerate(RADIO_STATES)},
            **{f"energy_{state}": joules[:, i] for i, state in enumerate(RADIO_STATES)},
            "energy": total,
            "lifetime": lifetime,
        }
