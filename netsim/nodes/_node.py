"""What a program can do."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import simpy
from numpy.typing import ArrayLike
from simpy import Timeout

from .._core import stream, suggestion
from ..models import Gaussian
from ._mailbox import Mailbox
from ._platform import Platform
from ._values import Message, Reading
from ._watchdog import Runaway

_ACTIONS_A_SAMPLE = 10
_JUST_AFTER = 1e-10  # seconds; well within what frames count as the same instant
_JUST_MISSED = 1e-7  # seconds; a sample this recent still counts as the next one
_NONE = object()
_OWN_COLUMNS = ("time", "node", "target")


class Node:
    """One node, as its program sees it. A node that has failed can do nothing more.

    Attributes:
        name: Its name, such as "s3", "r0" or "sink".
        role: "sensor", "relay" or "sink". A sensor that is the sink still samples.
        target: The name of the tag that this copy of the program serves.
        env: The SimPy environment, for `timeout`, `process` and true time.
        task: What all nodes know: the filter, its model and the periods.
    """

    def __init__(self, platform: Platform, index: int, target: str) -> None:
        topology = platform.network.topology
        self.name, self.role = topology.names[index], topology.roles[index]
        self.target, self.env, self.task = target, platform.env, platform.task
        self._platform, self._index, self._names = platform, index, topology.names
        self._hardware, self._network = platform.hardware, platform.network
        self._rate, self._offset = platform.hardware.clock(index)
        self._schedule = platform.hardware.schedule(index, target, self.env.now - _JUST_MISSED)
        self._sample: simpy.Event | None = None
        self._newest: object = _NONE  # its own latest reading, until that is forwarded
        self._forward_newest = platform.hardware.uplink(index, target)
        self._held = platform.held.setdefault(index, [])
        self._up = True
        self._processes: set[Any] = set()
        self._actions, self._granted = platform.limits.actions, self.env.now

    @property
    def position(self) -> tuple[float, float, float]:
        """Its x, y and z, in metres."""
        x, y, z = self._network.topology.positions[self._index].tolist()
        return x, y, z

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The nodes that it has a link to, less those that routing knows to be down."""
        return tuple(self._names[each] for each in self._network.neighbours(self._index))

    @property
    def parent(self) -> str | None:
        """Its next hop to the sink at present; None at the sink, and with no route."""
        parent = self._network.parent(self._index)
        return None if parent is None else self._names[parent]

    @property
    def children(self) -> tuple[str, ...]:
        """The nodes whose parent it is at present."""
        return tuple(self._names[each] for each in self._network.children(self._index))

    @property
    def hops(self) -> int | None:
        """The length of its route to the sink at present; None with no route."""
        node: int | None = self._index
        hops = 0
        while node is not None and node != self._network.sink:
            node, hops = self._network.parent(node), hops + 1
        return None if node is None else hops

    @property
    def held(self) -> int:
        """How many readings, of any tag, it keeps back for its next packet."""
        return len(self._held)

    @property
    def now(self) -> float:
        """The time by its own clock, in seconds."""
        return self.env.now * self._rate + self._offset

    @property
    def rng(self) -> np.random.Generator:
        """Its own random stream, which goes on after a failure."""
        streams, key = self._platform.streams, (self.name, self.target)
        if key not in streams:
            streams[key] = stream(self._platform.seed, "program", *key)
        return streams[key]

    def sample(self) -> simpy.Event:
        """An event: its next `Reading`. Samples taken while nobody waits for them are missed.

        It never fires on a node that has no sensor, nor for a sample that drops out or is unheard.
        """
        event = self._sample
        if event is not None and event.callbacks is not None:
            return event
        env = self.env
        now = env.now
        for time, reading in self._schedule:
            if time > now - _JUST_MISSED:
                self._actions += _ACTIONS_A_SAMPLE
                self._newest = reading
                self._sample = event = Timeout(env, time - now if time > now else 0, reading)
                return event
        self._sample = env.event()
        return self._sample

    def receive(self) -> simpy.Event:
        """An event: its next `Message`. It may lose a race with a timeout and cost no message."""
        return self._mailbox.get()

    def wait_until(self, time: float) -> simpy.Event:
        """An event: its own clock reaches `time`, in seconds. A sample of that instant is first."""
        return self.env.timeout(max(time - self.now, 0.0) / self._rate + _JUST_AFTER)

    def estimate(self) -> simpy.Event:
        """An event, at the sink alone: the next `Estimate` of the fusion center's first filter."""
        if self.role != "sink":
            raise ValueError("only the sink has the fusion center's estimates")
        awaited = self._platform.awaited
        if self.target not in awaited:
            awaited[self.target] = self.env.event()
        return awaited[self.target]

    def forward(self, reading: Reading, hold: bool = False, bits: int | None = None) -> None:
        """Send a reading up the routing tree to the fusion center, which uses each one once.

        Args:
            reading: Its own or another sensor's, perhaps with a changed value or time.
            hold: Keep it back, to share a packet with the next one of any tag that is not held.
            bits: The bits that each value takes up. Default: 8 · `network.extra_payload` a reading.
        """
        if reading is self._newest:
            self._newest = _NONE
            if not (hold or self._held) and bits is None:
                return self._forward_newest(reading)
        elif self._act():
            reading = self._hardware.accept(reading, self.target)
        else:
            return
        if hold:
            self._held.append(reading)
            self._hardware.hold([reading])
        else:
            readings = (*self._held, reading)
            self._held.clear()
            self._hardware.forward(self._index, readings, bits)

    def send(self, to: str, payload: Any, size: int | None = None) -> None:
        """Send a message along a route to any node, with the network's retries on each hop.

        Args:
            to: The receiver's name. "sink" always means the sink.
            payload: Any object. The receiver gets a copy of it as it is now.
            size: Its length in bytes, without headers. Default: `network.payload`.
        """
        numbers = self._platform.numbers
        receiver = self._network.sink if to == "sink" else numbers.get(to)
        if receiver is None:
            raise ValueError(f"no node is named {to!r}; {suggestion(to, numbers)}")
        self._transmit(
            lambda *packed: self._network.unicast(self._index, receiver, *packed), payload, size
        )

    def broadcast(self, payload: Any, size: int | None = None) -> None:
        """Transmit a message once, unacknowledged. Each neighbour hears it or not.

        Args:
            payload: Any object. Each receiver gets a copy of it as it is now.
            size: Its length in bytes, without headers. Default: `network.payload`.
        """
        self._transmit(lambda *packed: self._network.broadcast(self._index, *packed), payload, size)

    def report(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        """Give its estimate of the target now, to be scored in `result.node_estimates`.

        Args:
            mean: The state, of shape (states,), or just x and y. In metres and seconds.
            covariance: Its covariance, a square matrix of that size.
        """
        belief, states = Gaussian(mean, covariance), self.task.model.motion.states
        if len(belief.mean) not in (2, states):
            raise ValueError(
                f"mean has {len(belief.mean)} entries; give x and y, or all {states} of the state"
            )
        if self._act():
            reports = self._platform.reports
            reports.append((*self._stamp(), belief.mean.copy(), belief.covariance.copy()))
            self._platform.limits.check("messages", len(reports), "calls of report")

    def log(self, **values: Any) -> None:
        """Add a row to `result.events`: `time`, `node` and a column for each keyword."""
        if taken := [name for name in _OWN_COLUMNS if name in values]:
            raise ValueError(f"log fills the column {taken[0]!r} itself; choose another name")
        if self._act():
            events = self._platform.events
            events.append((*self._stamp(), {key: own_copy(each) for key, each in values.items()}))
            self._platform.limits.check("messages", len(events), "calls of log")

    def __repr__(self) -> str:
        return f"Node({self.name!r}, role={self.role!r})"

    @cached_property
    def _mailbox(self) -> Mailbox:
        return Mailbox(self.env)

    def _stamp(self) -> tuple[float, str, str]:
        return round(self.env.now, 9), self.name, self.target

    def _transmit(self, start: Callable[[Any, int], Any], payload: Any, size: int | None) -> None:
        if size is None:
            size = self._network.network.payload
        if isinstance(size, bool) or not isinstance(size, Integral) or not 0 <= int(size) <= 65535:
            raise ValueError(f"size must be a whole number of bytes up to 65,535, not {size!r}")
        if not self._act():
            return
        self._platform.messages += 1
        self._platform.limits.check("messages", self._platform.messages, "sends and broadcasts")
        packed = (self.target, own_copy(payload)), int(size)
        if latency := self._hardware.latency(self._index):
            self.env.timeout(latency).callbacks.append(
                lambda _: start(*packed) if self._up else None
            )
        else:
            start(*packed)

    def _deliver(self, sender: str, payload: Any) -> None:
        if self._processes:
            self._actions += 1
            self._mailbox.put(Message(sender, own_copy(payload)))

    def _act(self) -> bool:
        """Count an action against the limit, and say whether the node is up to take it."""
        self._actions -= 1
        if self._actions < 0 and (error := self._overrun()):
            raise error
        return self._up

    def _overrun(self) -> Runaway | None:
        """Grant the actions that the time since the last grant has earned, if that is enough."""
        limit, now = self._platform.limits.actions, self.env.now
        self._actions += math.floor(min(now - self._granted, 1.0) * limit)
        self._granted = now
        if self._actions >= 0:
            return None
        return Runaway(
            f"it takes over {limit:,} actions in a simulated second, so it seems to loop or "
            "flood without end. If that is intended, raise limits.actions"
        )

    def _fail(self) -> None:
        self._up, self._schedule, self._newest = False, iter(()), _NONE
        self._hardware.hold(self._held, lost=True)
        self._held.clear()


_IMMUTABLE = frozenset({type(None), bool, int, float, str, bytes, np.float64})


def own_copy(value: Any) -> Any:
    """A deep copy. The usual payloads skip `copy.deepcopy`, which costs more than a hop."""
    kind = type(value)
    if kind in _IMMUTABLE:
        return value
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy()
    if issubclass(kind, tuple) and (kind is tuple or hasattr(kind, "_fields")):
        return tuple.__new__(kind, map(own_copy, value))
    return copy.deepcopy(value)
