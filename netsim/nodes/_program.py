"""The part that decides what nodes do."""

from abc import abstractmethod
from typing import ClassVar

from .._core import Part
from ..filters import Filter
from ..network import Process
from ._node import Node


class Program(Part):
    """Subclass this with `run` to decide what every node does. Its fields become scenario keys.

    All nodes share one `Program` object, which is frozen. A node keeps its state in the local
    variables of `run`, and loses it when it fails.
    """

    tag = "kind"
    fuses: ClassVar[bool] = False
    """Whether nodes do the filtering. The run's `estimates` then come from `node.report`."""

    @abstractmethod
    def run(self, node: Node) -> Process:
        """A SimPy generator, started on every sensor, relay and sink, and again after a failure.

        With several tags, a node runs one copy for each, and each copy has its own messages.
        """

    def check(self, filter: Filter, measures: str) -> None:
        """Raise a `ValueError` that says why, if the program cannot work with this filter.

        Args:
            filter: A filter of the scenario, as yet without a model.
            measures: What the sensors report: "rssi" or "position".
        """

    def added_noise(self) -> float:
        """The standard deviation of any error that it adds to readings. Filters allow for it."""
        return 0.0
