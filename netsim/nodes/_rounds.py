"""What the programs that fuse in rounds share. Like them, it uses the public interface alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
import simpy

from .._core import to_nanosecond
from ..filters import Filter
from ..models import Readings
from ..network import Process
from ._node import Node
from ._program import are_linear
from ._task import Task
from ._values import Reading

HEADER = NUMBER = 4
"""Bytes of a message's own header, and of each number in it."""
NAME = 2
"""Bytes that say which sensor something is from."""
# A node waits for its children for a share k / (k + hops) of the time that there is. With this k,
# a neighbour of the sink waits 86% of it, and one that is six hops away waits half.
_PATIENCE_HOPS = 6

PACKET_KEYS = ("network.payload", "network.extra_payload")
"""The sizes of forwarded packets, which a program that only sends messages makes no use of."""


def check_is_gaussian(filter: Filter, measures: str) -> None:
    if not filter.gaussian:
        raise ValueError(
            "nodes exchange one mean and covariance, so use a Kalman filter of any kind"
        )
    check_needs_no_fixes(filter, measures)
    if getattr(filter, "recover", False):
        raise ValueError("`recover` needs all readings in one place")


def check_needs_no_fixes(filter: Filter, measures: str) -> None:
    if filter.linearises_by == "fixes" and not are_linear(measures):
        raise ValueError(
            f"its position fixes need several sensors' {measures} in one place; use ekf"
        )


def size_of(task: Task, readings: Sequence[Reading]) -> int:
    """The bytes of readings in a message: each one's sensor, time and values."""
    size = 0
    for reading in readings:
        size += NAME + (1 + len(task.columns[reading.sensor])) * NUMBER
    return size


def size_of_moments(states: int) -> int:
    """The bytes of a vector and a symmetric matrix, such as a mean and its covariance."""
    return (states + states * (states + 1) // 2) * NUMBER


def usable(task: Task, readings: Sequence[Reading], since: float) -> Readings:
    """As the filter takes them, none before `since`. It may have no use for "not heard"."""
    own = task.for_filter(readings)
    is_recent = min(own.times.tolist(), default=since) >= since
    if is_recent and all(map(math.isfinite, own.values.tolist())):
        return own
    is_usable = np.isfinite(own.values) | task.model.censored
    return Readings(own.times.clip(since), own.channels, own.values)[is_usable]


def patience(node: Node) -> float:
    """Deeper nodes give up on a silent child sooner, so that their own message is in time."""
    return _PATIENCE_HOPS / (_PATIENCE_HOPS + (node.hops or 0))


class OwnReadings:
    """Keeps a node's samples until their round."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._kept: list[Reading] = []

    def use_until(self, end: float) -> list[Reading]:
        """Those up to `end`, which then count as used."""
        due = self._kept + self._node.samples()
        self._kept = []
        while due and due[-1].time > end + 1e-9:
            self._kept.insert(0, due.pop())
        for reading in due:
            self._node.use(reading)
        return due


def ticks(node: Node, period: float) -> Iterator[tuple[int, float]]:
    """The number and the time of each period's end, by the node's clock, from now on."""
    first = max(math.ceil(node.now / period - 1e-9), 1)
    return ((number, to_nanosecond(number * period)) for number in count(first))


def in_background(node: Node, event: Callable[[], simpy.Event], use: Callable[[Any], Any]) -> None:
    """Pass the value of one `event` after another to `use`, while the program goes on."""

    def loop() -> Process:
        while True:
            use((yield event()))

    node.env.process(loop())


def receive_until(
    node: Node, done: Callable[[], bool], deadline: float | simpy.Event, use: Callable[[Any], Any]
) -> Process:
    """Pass each message to `use`, until `done` or the `deadline`: an event, or its clock's time."""
    if done():
        return
    timeout = deadline if isinstance(deadline, simpy.Event) else node.wait_until(deadline)
    while not done():
        message = node.receive()
        yield message | timeout
        if message.triggered:
            use(message.value)
        elif timeout.processed:
            return
