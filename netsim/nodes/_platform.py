"""What a run provides to its nodes, and what it keeps of their doings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import simpy

from .._core import Limits
from ..network import Transport
from ._lineage import NOTHING, Lineage
from ._task import Task
from ._traffic import Traffic
from ._values import Reading, StandIn


class Hardware(Protocol):
    """The sensors and clocks of all nodes, and their way to the fusion center."""

    def schedule(self, node: int, target: str, since: float) -> Iterator[tuple[float, Reading]]:
        """The true time and the reading of each sample from `since` on."""

    def clock(self, node: int) -> tuple[float, float]:
        """The rate and the offset of the node's clock."""

    def latency(self, node: int) -> float:
        """A draw of the delay before the node sends a message."""

    def accept(self, reading: object, target: str) -> Reading:
        """Check a reading of `target` that a program may have changed, and note its new value."""

    def hold(self, readings: Sequence[Reading], lost: bool = False) -> None:
        """Note that a node keeps these for a later packet, or lost them when it failed."""

    def forward(self, node: int, readings: Sequence[Reading], bits: int | None) -> None:
        """Send one packet to the fusion center."""

    def forward_own(self, node: int, reading: Reading) -> None:
        """A faster `forward` for the usual packet: one reading of the node's own, as it was."""


class Report(NamedTuple):
    """One call of `Node.report`.

    Attributes:
        time, clock: When it was made, truly and by the node's clock, in seconds.
        node, target: The names of the node and of the tag.
        state: What the node knew, as the run's `Lineage` numbers it.
        of_time: The time that the estimate is of, in seconds.
    """

    time: float
    node: str
    target: str
    mean: np.ndarray
    covariance: np.ndarray
    searching: bool = False
    clock: float = 0.0
    state: int = NOTHING
    of_time: float = 0.0


@dataclass(eq=False)
class Platform:
    """What all nodes of a run share.

    Attributes:
        traffic: What the program has promised.
        lineage: The record of `Node.use`; None unless the program `fuses`.
        messages: How many have been sent.
        events: The time, the node's name, the tag's name and the values of each `Node.log`.
    """

    env: simpy.Environment
    network: Transport
    hardware: Hardware
    task: Task
    seed: int
    limits: Limits
    traffic: Traffic
    lineage: Lineage | None
    messages: int = 0
    events: list[tuple[float, str, str, dict[str, Any]]] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)
    awaited: dict[str, simpy.Event] = field(default_factory=dict)
    """For each tag whose estimates the sink's program follows, the event of the next one."""
    stand_ins: dict[str, list[StandIn]] = field(default_factory=dict)
    """For each tag, the silences that the fusion center has yet to take."""
    held: dict[int, list[Reading]] = field(default_factory=dict)
    """Each node's readings that wait for a packet, whichever tag they are of."""
    streams: dict[tuple[str, str], np.random.Generator] = field(default_factory=dict)

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each node's number in the network, by its name."""
        return {name: number for number, name in enumerate(self.network.topology.names)}
