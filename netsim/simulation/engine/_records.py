"""What is kept of a run's nodes and network, to make its frames from."""

from typing import Any, NamedTuple

import numpy as np

from ...network import Columns
from ...nodes import Report
from ._read_out import ReadOut


class Records(NamedTuple):
    """They hold neither the nodes nor `Samples`, so those can be freed before frames are made.

    Attributes:
        horizon: The age on arrival past which a sample is not used, in seconds.
        packets: As `packet_columns` gives them.
        nodes, links: The network's columns of those frames.
        samples, sent, delivered: For each sensor, how many samples it was to take, how many were
            put in a packet, and how many reached a sink.
        logs: The network's columns of the frames that may be empty, by the frame's name.
        messages_sent: By all programs together.
        events: The time, the node's name, the tag's name and the values of each `Node.log`.
        reports: What nodes have reported of each tag, in order of time.
        read_outs: Each tag's estimates, if the nodes do the filtering.
        knows_ages: Whether those nodes said which samples they used.
    """

    horizon: float
    packets: Columns
    nodes: Columns
    links: Columns
    samples: np.ndarray
    sent: np.ndarray
    delivered: np.ndarray
    logs: dict[str, Columns]
    messages_sent: int
    events: list[tuple[float, str, str, dict[str, Any]]]
    reports: dict[str, list[Report]]
    read_outs: dict[str, ReadOut]
    knows_ages: bool
