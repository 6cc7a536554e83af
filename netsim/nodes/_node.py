"""What a program can do."""

from __future__ import annotations

import math
from functools import cached_property
from numbers import Integral
from typing import Any, cast

import numpy as np
import simpy
from numpy.typing import ArrayLike
from simpy import Timeout

from .._core import Fate, stream, suggestion, to_nanosecond
from .._numerics import as_floats, is_plainly_gaussian
from ..models import Gaussian
from ._copies import copy_of, lock, own_copy
from ._exchanges import Exchanges
from ._lineage import NOTHING
from ._mailbox import Mailbox
from ._place import Place, place_of
from ._platform import Platform, Report
from ._values import NO_TURN, Envelope, Message, NoisyReading, Reading, Received, StandIn
from ._watchdog import Runaway

_ACTIONS_A_SAMPLE = 10  # granted on top of limits.actions, so that fast sampling never meets it
LARGEST_MESSAGE = 65_535  # bytes; what a 16-bit length field can say
_JUST_AFTER = 1e-10  # seconds; well within what frames count as the same instant
_JUST_MISSED = 1e-7  # seconds; a sample this recent still counts as the next one
_PAST_ROUNDING = 1 + 1e-15  # after some weeks, `_JUST_AFTER` is lost in the rounding of a time
_SPREAD = 0.5  # of an exchange's time; the rest is for back-offs and the time on the air
_NO_ROUTE, _SUPPRESSED = map(int, (Fate.no_route, Fate.suppressed))  # an enum is slow to read
_NONE = object()
_NO_SAMPLE: tuple[float, Any] = math.inf, None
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
        self.name = topology.names[index]
        self.role = topology.roles[index]
        self.target = target
        self.env = platform.env
        self.task = platform.task
        self._platform = platform
        self._index = index
        self._hardware = platform.hardware
        self._network = platform.network
        self._rate, self._offset = platform.hardware.clock(index)
        self._schedule = platform.hardware.schedule(index, target, self.env.now - _JUST_MISSED)
        self._upcoming: tuple[float, Any] | None = None  # if taken off the schedule too early
        self._sample: simpy.Event | None = None
        self._newest: object = _NONE  # its own latest reading, until that is forwarded
        self._given: dict[int, Reading] = {}  # by id, those that `samples` gave last
        self._held = platform.held.setdefault(index, [])
        self._state = NOTHING  # what it has used, as the run's lineage numbers it
        self._known_place: Place
        self._placed_in = -1  # the version of the routes that `_known_place` is of
        self._up = True
        self._processes: set[Any] = set()
        self._actions = platform.limits.actions  # how many more it may take
        self._granted_at = self.env.now

    @property
    def position(self) -> tuple[float, float, float]:
        """Its x, y and z, in metres."""
        x, y, z = self._network.topology.positions[self._index].tolist()
        return x, y, z

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The nodes that it has a link to, less those that routing knows to be down."""
        return self._place().neighbours

    @property
    def parent(self) -> str | None:
        """Its next hop to the sink at present; None at the sink, and with no route."""
        return self._place().parent

    @property
    def children(self) -> tuple[str, ...]:
        """The nodes whose parent it is at present."""
        return self._place().children

    @property
    def hops(self) -> int | None:
        """The length of its route to the sink at present; None with no route."""
        return self._place().hops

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
        streams = self._platform.streams
        key = self.name, self.target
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
        time, reading = self._upcoming or next(self._schedule, _NO_SAMPLE)
        self._upcoming = None
        while time <= now - _JUST_MISSED:
            time, reading = next(self._schedule, _NO_SAMPLE)
        if reading is None:
            self._sample = event = env.event()
            return event
        self._actions += _ACTIONS_A_SAMPLE
        self._newest = reading
        self._sample = event = Timeout(env, time - now if time > now else 0, reading)
        return event

    def samples(self) -> list[Reading]:
        """The `Reading`s taken after the last one that this method, or `sample`, was asked for.

        It does not wait, so a program that works in rounds need not wake for each sample.
        """
        now = self.env.now * _PAST_ROUNDING
        readings = []
        upcoming = self._upcoming or next(self._schedule, _NO_SAMPLE)
        while upcoming[0] <= now:
            readings.append(upcoming[1])
            upcoming = next(self._schedule, _NO_SAMPLE)
        self._upcoming = upcoming
        self._actions += _ACTIONS_A_SAMPLE * len(readings)
        self._given = {id(reading): reading for reading in readings}
        return readings

    def receive(self) -> simpy.Event:
        """An event: its next `Message`. It may lose a race with a timeout and cost no message."""
        return self._mailbox.get()

    def wait_until(self, time: float) -> simpy.Event:
        """An event: its own clock reaches `time`, in seconds. A sample of that instant is first."""
        ahead = time - self.now
        return Timeout(self.env, (0.0 if ahead < 0 else ahead) / self._rate + _JUST_AFTER)

    def estimate(self) -> simpy.Event:
        """An event, at the sink alone: the next `Estimate` of the fusion center's first filter."""
        if self.role != "sink":
            raise ValueError("only the sink has the fusion center's estimates")
        awaited = self._platform.awaited
        if self.target not in awaited:
            awaited[self.target] = self.env.event()
        return awaited[self.target]

    def forward(
        self,
        reading: Reading,
        hold: bool = False,
        bits: int | None = None,
        variance: ArrayLike | None = None,
    ) -> None:
        """Send a reading up the routing tree to the fusion center, which uses each one once.

        Args:
            reading: Its own or another sensor's, perhaps with a changed value or time.
            hold: Keep it back, to share a packet with the next one of any tag that is not held.
            bits: The bits that each value takes up. Default: 8 · `network.extra_payload` a reading.
            variance: That of its noise, for each value or for all, in place of what filters assume.
        """
        if reading is self._newest and variance is None:
            self._newest = _NONE
            if not (hold or self._held) and bits is None:
                return self._hardware.forward_own(self._index, reading)
        elif self._act():
            reading = self._hardware.accept(reading, self.target)
        else:
            return
        if variance is not None:
            reading = NoisyReading(*reading)
            reading.variances = self._checked_variances(reading.sensor, variance)
        if hold:
            self._held.append(reading)
            self._hardware.hold([reading])
        else:
            readings = (*self._held, reading)
            self._held.clear()
            self._hardware.forward(self._index, readings, bits)

    def silence(self, sensor: str, time: float, value: ArrayLike, variance: ArrayLike) -> None:
        """At the sink alone: tell the fusion center what it means if a sample never arrives.

        From `time` on, filters count it as the sample, until a reading with that stamp arrives.

        Args:
            sensor: The name of the sensor.
            time: Of the sample, in seconds by that sensor's clock. It may lie ahead.
            value: What to take the sensor to have read.
            variance: That of the error in doing so, for each value or for all.
        """
        if self.role != "sink" or self._platform.lineage is not None:
            raise ValueError("silence is for the sink, in a program that has a fusion center")
        if sensor not in self.task.columns:
            raise ValueError(
                f"no sensor is named {sensor!r}; {suggestion(sensor, self.task.sensors)}"
            )
        variances = self._checked_variances(sensor, variance)
        values = np.array(value, float).ravel()
        if values.shape != variances.shape or not np.isfinite([*values, time]).all():
            raise ValueError(f"silence needs a finite time, and {len(variances)} such values")
        if self._act():
            stand_in = StandIn(self.env.now, round(float(time), 9), sensor, values, variances)
            self._platform.stand_ins.setdefault(self.target, []).append(stand_in)

    def send(self, to: str, payload: Any, size: int | None = None) -> None:
        """Send a message along a route to any node, with the network's retries on each hop.

        Args:
            to: The receiver's name. "sink" always means the sink that its route leads to.
            payload: Any object. The receiver gets a copy of it as it is now.
            size: Its length in bytes, without headers. Default: `network.payload`.
        """
        numbers = self._platform.numbers
        receiver = self._place().sink if to == "sink" else numbers.get(to)
        if receiver is None:
            raise ValueError(f"no node is named {to!r}; {suggestion(to, numbers)}")
        self._transmit(receiver, own_copy(payload), size, needs_copies=False)

    def broadcast(self, payload: Any, size: int | None = None) -> None:
        """Transmit a message once, unacknowledged. Each neighbour hears it or not.

        Args:
            payload: Any object. Each receiver gets a copy of it as it is now.
            size: Its length in bytes, without headers. Default: `network.payload`.
        """
        payload, mutables = copy_of(payload)
        self._transmit(None, payload, size, needs_copies=bool(mutables))

    def exchange(
        self,
        turn: Any,
        payload: Any,
        size: int | None = None,
        *,
        until: float,
        spread: float | None = None,
    ) -> simpy.Event:
        """Broadcast, and give an event: every neighbour has done so too, or the time is up.

        The event's value is a list of the neighbours' `Message`s of this turn, and of earlier turns
        that came late, in order of turn. These never go to `receive`. A neighbour that is heard in
        a later turn is not waited for, since its message of this one has most likely been lost.

        Args:
            turn: Says which exchange this is, in the same way on all nodes: a number or a tuple
                that rises, such as (round, step).
            payload: Any object. Arrays in it may reach the receivers read-only.
            size: Its length in bytes, without headers. Default: `network.payload`.
            until: When to stop waiting, in seconds by its own clock.
            spread: Broadcast at a random moment within this share of the time left. Default: 0.5
                where broadcasts can collide, else 0.
        """
        if spread is None:
            spread = _SPREAD if self._network.network.collides else 0.0
        elif not 0 <= spread < 1:
            raise ValueError(f"spread must be at least 0 and under 1, not {spread!r}")
        payload, mutables = copy_of(payload)
        exchanges = self._exchanges
        event = exchanges.open(turn, (self.name, *self.neighbours))
        wait = (
            self.rng.random() * spread * max(until - self.now, 0.0) / self._rate if spread else 0.0
        )
        self._transmit(None, payload, size, not lock(mutables), wait, turn)
        if wait:
            self.env.timeout(wait).callbacks.append(lambda _: exchanges.note(turn, self.name))
        else:
            exchanges.note(turn, self.name)
        if not event.triggered:
            self.wait_until(until).callbacks.append(lambda _: exchanges.close(event))
        return event

    def use(self, item: Reading | Message) -> None:
        """Say that a reading, or a message that it received, has gone into its estimate or its sum.

        From then on, the samples in `item` count as part of whatever this node sends or reports.
        That gives `result.packets` their fates, and `result.estimates` their `used`, `age` and
        `status`. It is bookkeeping for a program that `fuses`, and sends nothing.
        """
        lineage = self._platform.lineage
        if lineage is None:
            raise ValueError("use is for a program that sets fuses = True; others call forward")
        if isinstance(item, Reading):
            if self._up:
                is_unchanged = item is self._newest or id(item) in self._given
                reading = item if is_unchanged else self._hardware.accept(item, self.target)
                self._state = lineage.add_reading(self._state, reading, self._index, self.env.now)
        elif not isinstance(item, Message):
            raise TypeError(f"use takes a Reading or a Message, not {item!r}")
        elif self._up and type(item) is Received:
            self._state = lineage.add_message(self._state, item.carrier, self._index, self.env.now)

    def forget(self) -> None:
        """Say that it starts afresh: what it sends or reports next holds nothing used so far."""
        self._end_state(_NO_ROUTE if self.hops is None else _SUPPRESSED)

    def report(
        self,
        mean: ArrayLike,
        covariance: ArrayLike,
        searching: bool = False,
        time: float | None = None,
    ) -> None:
        """Give its estimate of the target, to be scored in `result.node_estimates`.

        Args:
            mean: The state, of shape (states,), or just x and y. In metres and seconds.
            covariance: Its covariance, a square matrix of that size.
            searching: Whether it has yet to find the target, for the estimate's `status`.
            time: The time that the estimate is of, in seconds. Default: now.
        """
        if time is not None and not 0 <= time < math.inf:
            raise ValueError(f"time must be finite and not negative, but is {time!r}")
        mean = as_floats("mean", mean)
        covariance = as_floats("covariance", covariance)
        if not (mean.size and is_plainly_gaussian(mean, covariance)):
            checked = Gaussian(mean, covariance)
            mean, covariance = checked.mean, checked.covariance
        if len(mean) != len(self.task.model.prior.mean):
            space = self.task.model.motion.state_space
            position = {0: "", 2: "x and y, or ", 3: "x, y and z, or "}[space.dimensions]
            if len(mean) != space.dimensions:
                raise ValueError(
                    f"mean has {len(mean)} entries; give {position}all {space.size} of the state"
                )
        if self._act():
            reports = self._platform.reports
            stamp = self._stamp()
            of_time = stamp[0] if time is None else round(float(time), 9)
            report = (*stamp, mean, covariance, bool(searching), self.now, self._state, of_time)
            reports.append(Report._make(report))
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

    @cached_property
    def _exchanges(self) -> Exchanges:
        return Exchanges(self.env)

    def _checked_variances(self, sensor: str, variance: ArrayLike) -> np.ndarray:
        if not self._platform.traffic.reacts:
            raise ValueError("its traffic() says reacts=False, so it cannot give a variance")
        width = len(self.task.columns[sensor])
        variances = np.array(variance, float).ravel()
        if len(variances) not in (1, width) or not ((variances > 0) & (variances < np.inf)).all():
            wanted = "a positive number" + (f", or {width} of them" if width > 1 else "")
            raise ValueError(f"variance must be {wanted}, not {variance!r}")
        return variances * np.ones(width)

    def _place(self) -> Place:
        if self._placed_in != self._network.routes.version:
            self._placed_in = self._network.routes.version
            self._known_place = place_of(self._index, self._network)
        return self._known_place

    def _stamp(self) -> tuple[float, str, str]:
        return to_nanosecond(self.env.now), self.name, self.target

    def _transmit(
        self,
        receiver: int | None,
        payload: Any,
        size: int | None,
        needs_copies: bool,
        wait: float = 0.0,
        turn: Any = NO_TURN,
    ) -> None:
        """Send a message after `wait` and the node's latency. With no receiver, broadcast it.

        It `needs_copies` if one receiver could change the payload for the others.
        """
        platform = self._platform
        if not platform.traffic.messages:
            raise ValueError("its traffic() says messages=False, so it cannot send or broadcast")
        size = self._network.network.payload if size is None else _checked_size(size)
        if not self._act():
            return
        platform.messages += 1
        platform.limits.check("messages", platform.messages, "sends and broadcasts")
        carrier = None if platform.lineage is None else platform.lineage.carrier(self._state)
        envelope = Envelope(self.target, _message(self.name, payload, carrier), needs_copies, turn)
        if latency := wait + self._hardware.latency(self._index):
            ready = self.env.timeout(latency)
            ready.callbacks.append(lambda _: self._leave(receiver, envelope, size, carrier))
        else:
            self._leave(receiver, envelope, size, carrier)

    def _leave(
        self, receiver: int | None, envelope: Envelope, size: int, carrier: int | None
    ) -> None:
        row = None
        if self._up and receiver is None:
            row = self._network.broadcast(self._index, envelope, size)
        elif self._up and receiver is not None:
            row = self._network.unicast(self._index, receiver, envelope, size)
        if carrier is not None and (lineage := self._platform.lineage) is not None:
            lineage.note_sent(carrier, row)

    def _deliver(self, envelope: Envelope) -> None:
        if not self._processes:
            return
        self._actions += 1
        message = envelope.message
        if envelope.needs_copies:
            carrier = getattr(message, "carrier", None)
            message = _message(message.sender, own_copy(message.payload), carrier)
        if envelope.turn is NO_TURN:
            self._mailbox.put(message)
        else:
            self._exchanges.put(envelope.turn, message)

    def _end_state(self, fate: int) -> None:
        if self._platform.lineage is not None:
            self._platform.lineage.end(self._state, fate)
        self._state = NOTHING

    def _act(self) -> bool:
        """Count an action against the limit, and say whether the node is up to take it."""
        self._actions -= 1
        if self._actions < 0 and (error := self._overrun()):
            raise error
        return self._up

    def _overrun(self) -> Runaway | None:
        """Grant the actions that the time since the last grant has earned, if that is enough."""
        limit = self._platform.limits.actions
        now = self.env.now
        self._actions += math.floor(min(now - self._granted_at, 1.0) * limit)
        self._granted_at = now
        if self._actions >= 0:
            return None
        return Runaway(
            f"it takes over {limit:,} actions in a simulated second, so it seems to loop or "
            "flood without end. If that is intended, raise limits.actions"
        )

    def _fail(self) -> None:
        self._up = False
        self._schedule = iter(())
        self._upcoming = None
        self._newest = _NONE
        self._hardware.hold(self._held, lost=True)
        self._held.clear()
        self._end_state(Fate.node_down)


def _message(sender: str, payload: Any, carrier: int | None) -> Message:
    if carrier is None:
        return tuple.__new__(Message, (sender, payload))  # twice as fast as calling the class
    message = tuple.__new__(Received, (sender, payload))
    message.carrier = carrier
    return message


def _checked_size(size: object) -> int:
    if type(size) is int and 0 <= size <= LARGEST_MESSAGE:
        return size
    is_number = isinstance(size, Integral) and not isinstance(size, bool)
    if is_number and 0 <= (whole := int(cast(Integral, size))) <= LARGEST_MESSAGE:
        return whole
    raise ValueError(
        f"size must be a whole number of bytes up to {LARGEST_MESSAGE:,}, not {size!r}"
    )
