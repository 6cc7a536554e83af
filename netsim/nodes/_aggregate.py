"""Information summed up the routing tree."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from .._core import NonNegative
from ..filters import Filter, Tracker, widest_prediction
from ..network import Process
from ._information import Arrivals, Informant, course_from, taking_sums
from ._node import Node
from ._program import Program, are_linear
from ._rounds import (
    HEADER,
    NUMBER,
    PACKET_KEYS,
    check_is_gaussian,
    in_background,
    patience,
    size_of,
    size_of_moments,
    ticks,
)
from ._task import Task
from ._traffic import Traffic
from ._values import Message, Reading

# Periods for which a node linearises at the sink's last estimate. After that, the target may be
# far from it, and readings go as they are. Three lets two broadcasts in a row be lost.
_POINT_LASTS = 3


class _Point(NamedTuple):
    """The sink's estimate, at which every node linearises its readings."""

    time: float
    state: tuple[float, ...]  # which needs no copy for each of the nodes that hear it


class _Bundle(NamedTuple):
    """One message up the tree: sums with their times, and readings that were not linearised."""

    round: int
    sums: tuple[tuple[float, np.ndarray], ...]
    readings: tuple[Reading, ...]


class Aggregate(Program):
    """Once a sampling period, each node sends its parent the sum of its subtree's information.

    A reading adds Hᵀ R⁻¹ H and Hᵀ R⁻¹ z. The sink adds the sums to its own belief, which gives the
    central filter's result. For nonlinear sensors it sends its estimate down the tree, so that all
    nodes linearise at one point. Until a node has that point, it passes readings up as they are.
    """

    kind = "aggregate"
    fuses = True
    window: NonNegative = Field(
        default=0.0,
        description="Sum the readings of each such stretch of time as if taken at its middle. "
        "With 0, only simultaneous readings share a sum, which is exact",
    )

    def check(self, filter: Filter, measures: str) -> None:
        check_is_gaussian(filter, measures)
        if filter.linearises_by != "tangent" and not are_linear(measures):
            raise ValueError(f"sums of {measures} need one tangent for all nodes; use ekf")
        if getattr(filter, "gate", None) or getattr(filter, "iterations", 1) > 1:
            raise ValueError("`gate` and `iterations` need the readings, and the sink gets sums")

    def traffic(self) -> Traffic:
        return Traffic(needs_one_sink=True, supervised=False, ignored_keys=PACKET_KEYS)

    def run(self, node: Node) -> Process:
        yield from (_Sink(node) if node.role == "sink" else _Branch(node, self.window)).run()


class _Sink:
    """It filters the sums, and sends its estimate down the tree if nodes need it."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._task = node.task
        self._tracker = Tracker(taking_sums(node.task), horizon=node.task.horizon)
        self._arrived = Arrivals(node.task)  # since the last report
        self._point_is_wanted = False

    def run(self) -> Process:
        node = self._node
        task = self._task
        in_background(node, node.receive, self._take_bundle)
        in_background(node, node.sample, self._take_own)
        for number, tick in ticks(node, task.report_period):
            time = round(tick + task.report_wait(number), 9)
            yield node.wait_until(time)
            yield node.wait_until(time)  # again, to come after the sums of this instant
            self._report(time)

    def _take_bundle(self, message: Message) -> None:
        bundle = message.payload
        if isinstance(bundle, _Bundle):
            self._node.use(message)
            self._arrived.add(self._node.now, bundle.sums, bundle.readings)
            if bundle.readings or (bundle.sums and _point_matters(self._task)):
                self._point_is_wanted = True

    def _take_own(self, reading: Reading) -> None:
        self._node.use(reading)
        self._arrived.add(self._node.now, (), (reading,))

    def _report(self, time: float) -> None:
        task = self._task
        tracker = self._tracker
        readings, arrived_at = self._arrived.take()
        (belief,) = tracker.follow([time], readings, arrived_at, [len(readings)])
        self._node.report(belief.mean, belief.covariance, task.filter.is_searching(tracker.belief))
        if self._point_is_wanted and _can_share_a_tangent(task, tracker.belief, time):
            self._node.broadcast(_Point(time, tuple(belief.mean.tolist())), _point_size(task))
        self._point_is_wanted = False


class _Branch:
    """A sensor or a relay: what it has gathered in this round, and has yet to pass on."""

    def __init__(self, node: Node, window: float) -> None:
        task = node.task
        self._node = node
        self._task = task
        self._window = window
        self._point_matters = _point_matters(task)
        self._informant = Informant(task, node.name)
        self._sums: dict[float, np.ndarray] = {}  # by the time of their readings
        self._whole_readings: list[Reading] = []
        self._round = 0
        self._last_rounds: dict[str, int] = {}  # of each child's newest bundle
        self._is_waiting = False  # for its children, in the present round
        self._sum_size = NUMBER + size_of_moments(len(task.states_read))  # with its time
        self._point_lasts = math.inf
        if self._point_matters:
            self._point_lasts = _POINT_LASTS * max(task.sample_period, task.report_period)
        self._point: _Point | None = None
        self._place: np.ndarray | None = None  # at which it linearises
        if _can_share_a_tangent(task, task.filter.start(), 0.0):
            self._point = _Point(0.0, tuple(task.model.prior.mean.tolist()))

    def run(self) -> Process:
        """In each round: add its own readings, wait for its children, and send the total up."""
        node = self._node
        period = self._task.sample_period
        in_background(node, node.receive, self._take)
        for number, end in ticks(node, period):
            yield node.wait_until(end)
            self._round = number
            for reading in node.samples():
                self._add_own(reading)
            self._is_waiting = True
            self._send_up_if_complete()
            if self._is_waiting:
                yield node.wait_until(end + period * patience(node))
            if self._is_waiting:
                self._send_up()

    def _take(self, message: Message) -> None:
        """Add a child's bundle, or pass on the sink's estimate."""
        node = self._node
        payload = message.payload
        if isinstance(payload, _Bundle):
            node.use(message)
            for time, total in payload.sums:
                self._add_sum(time, total)
            self._whole_readings += payload.readings
            self._last_rounds[message.sender] = payload.round
        elif message.sender == node.parent:
            self._point = payload
            if node.children:
                node.broadcast(payload, _point_size(self._task))
        if self._is_waiting:
            self._send_up_if_complete()

    def _add_own(self, reading: Reading) -> None:
        """As information, if there is a recent point to linearise it at; or else whole."""
        task = self._task
        point = self._point
        self._node.use(reading)
        can_sum = self._informant.can_sum(reading.value)
        if point is None or not can_sum or reading.time - point.time >= self._point_lasts:
            self._whole_readings.append(reading)
            return
        if self._place is None or self._point_matters:
            time = reading.time if self._point_matters else point.time
            self._place = _course_from(task, point)(time)
        total = self._informant.sum_of(reading.value, self._place)
        self._add_sum(self._middle_of_window(reading.time), total)

    def _add_sum(self, time: float, total: np.ndarray) -> None:
        self._sums[time] = self._sums[time] + total if time in self._sums else total

    def _middle_of_window(self, time: float) -> float:
        if not self._window:
            return time
        number = np.ceil(time / self._window - 1e-9)  # a time on the edge ends the earlier window
        return round((number - 0.5) * self._window, 9)

    def _send_up_if_complete(self) -> None:
        for child in self._node.children:
            if self._last_rounds.get(child, 0) < self._round:
                return
        self._send_up()

    def _send_up(self) -> None:
        node = self._node
        if (parent := node.parent) is not None:
            bundle = _Bundle(self._round, tuple(self._sums.items()), tuple(self._whole_readings))
            size = len(bundle.sums) * self._sum_size + size_of(self._task, bundle.readings)
            node.send(parent, bundle, HEADER + size)
        self._is_waiting = False
        self._sums = {}
        self._whole_readings = []
        node.forget()


@lru_cache(_POINT_LASTS + 1)  # all nodes ask for the same, but for those that have missed a point
def _course_from(task: Task, point: _Point) -> Callable[[float], np.ndarray]:
    return course_from(task, np.array(point.state), point.time)


def _point_matters(task: Task) -> bool:
    """Whether a sum depends on the point. An angle's does, as it counts turns from there."""
    sensing = task.model.sensing
    return not sensing.is_linear or bool(sensing.angles.any())


def _point_size(task: Task) -> int:
    """Bytes for a time and the state. Sensors of the position need only that and its velocity."""
    numbers = len(task.states_read) * (2 if task.model.sensing.locates else 1)
    return HEADER + (1 + numbers) * NUMBER


def _can_share_a_tangent(task: Task, belief: Any, time: float) -> bool:
    """Whether the place at the next samples is known well enough. If not, readings go whole."""
    if task.filter.is_searching(belief):
        return False
    ahead = task.filter.estimate(belief, time + task.sample_period)
    variance = ahead.covariance.diagonal()[list(task.model.axes)].sum()
    return bool(variance <= widest_prediction(task.model.spacing))
