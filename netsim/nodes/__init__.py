"""What a node can do, and the programs that nodes run. `docs/nodes.md` is the guide."""

from ._aggregate import Aggregate
from ._collect import Collect
from ._consensus import Consensus
from ._drna import Drna
from ._host import Host
from ._lineage import Lineage, Outcomes
from ._local import Local
from ._node import Node
from ._platform import Platform, Report
from ._program import Measures, Program, traffic_of
from ._select import Select
from ._task import Task
from ._traffic import Traffic
from ._values import Belief, Estimate, Message, NoisyReading, Reading, StandIn

__all__ = [
    "Aggregate",
    "Belief",
    "Collect",
    "Consensus",
    "Drna",
    "Estimate",
    "Local",
    "Message",
    "Node",
    "Program",
    "Reading",
    "Select",
    "Task",
    "Traffic",
]
