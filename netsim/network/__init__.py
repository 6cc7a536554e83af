"""Topology, routing, links, medium access and energy. The network carries opaque payloads."""

from ._delays import ConstantDelay, Delay, ExponentialDelay, LognormalDelay, UniformDelay
from ._energy import Energy
from ._faults import Faults, LinkOutage, NodeFailure
from ._links import Hop, Link, LinkModel
from ._networks import CsmaNetwork, IdealNetwork, TdmaNetwork
from ._radio import Radio
from ._routing import FewestHops, LeastTransmissions, Routing
from ._trace import Trace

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
    "LognormalDelay",
    "NodeFailure",
    "Radio",
    "Routing",
    "TdmaNetwork",
    "Trace",
    "UniformDelay",
]
