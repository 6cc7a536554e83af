"""Topology, routing, links, medium access and energy. The network carries opaque payloads."""

from .._core import (
    NO_DELAY,
    AnyDelay,
    ConstantDelay,
    Delay,
    ExponentialDelay,
    LognormalDelay,
    UniformDelay,
    draw_delays,
)
from ._energy import Energy
from ._faults import Faults, LinkOutage, NodeFailure
from ._health import Process
from ._kinds import CsmaNetwork, IdealNetwork, TdmaNetwork
from ._ledger import Ledger
from ._links import Hop, Link, LinkModel, Name
from ._lorawan import LorawanNetwork
from ._radio import Radio
from ._routing import FewestHops, LeastTransmissions, Routing
from ._settings import Network
from ._shared import SharedTransport
from ._tables import Columns, Tables
from ._topology import Topology
from ._trace import Trace
from ._transport import Load, Packet, Transport

__all__ = [
    "ConstantDelay",
    "CsmaNetwork",
    "Delay",
    "Energy",
    "ExponentialDelay",
    "Faults",
    "FewestHops",
    "Hop",
    "IdealNetwork",
    "LeastTransmissions",
    "Link",
    "LinkModel",
    "LinkOutage",
    "Load",
    "LognormalDelay",
    "LorawanNetwork",
    "Network",
    "NodeFailure",
    "Packet",
    "Radio",
    "Routing",
    "SharedTransport",
    "TdmaNetwork",
    "Trace",
    "Transport",
    "UniformDelay",
]
