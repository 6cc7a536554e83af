"""What a program is handed: readings, messages and the fusion center's estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Reading(NamedTuple):
    """One sample. `reading._replace(value=...)` gives a changed copy.

    Attributes:
        time: When it was taken, in seconds by the sensor's clock.
        value: A number, such as RSSI in dBm, or a tuple if the sensor reads several, such as
            (x, y) in metres. A report of not hearing has −inf.
        sensor: The name of the sensor that took it.
        target: The name of the tag that it is of.
        seq: The sensor's count of its samples of that tag, from 0.
    """

    time: float
    value: Any
    sensor: str
    target: str
    seq: int


class NoisyReading(Reading):
    """A reading that was forwarded with the `variances` of its values."""

    variances: np.ndarray


class StandIn(NamedTuple):
    """One call of `Node.silence`, made at `given_at` seconds."""

    given_at: float
    time: float
    sensor: str
    values: np.ndarray
    variances: np.ndarray


class Message(NamedTuple):
    """What a node receives.

    Attributes:
        sender: The name of the node that sent it, however many hops away.
        payload: The receiver's own copy of what was sent.
    """

    sender: str
    payload: Any


class Received(Message):
    """A message with the carrier's number, which tells `Node.use` what its sender knew."""

    carrier: int


NO_TURN = object()


@dataclass(slots=True)
class Envelope:
    """What the network carries for a node.

    Attributes:
        target: The tag whose copy of the program it is for.
        needs_copies: Whether each receiver needs a copy of its own of the `message`.
        turn: That of its exchange, or `NO_TURN`.
    """

    target: str
    message: Message
    needs_copies: bool
    turn: Any


class Belief(NamedTuple):
    """A mean, (states,), and its covariance, (states, states), at a `time` in seconds."""

    mean: np.ndarray
    covariance: np.ndarray
    time: float


class Estimate(NamedTuple):
    """One report of the fusion center's first filter.

    Attributes:
        time: The time that it is for, in seconds.
        mean: The state, of shape (states,).
        covariance: Its covariance, of shape (states, states).
        readings: Those that have arrived since the report before.
        searching: Whether the filter has yet to find the target.
    """

    time: float
    mean: np.ndarray
    covariance: np.ndarray
    readings: Sequence[Reading]
    searching: bool
