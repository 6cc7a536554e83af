"""Routing rules. Each prices a hop, and packets take the cheapest path."""

import math
from abc import abstractmethod

from .._core import Part
from ._links import Hop

_LEAST_DELIVERY = 1e-3  # a link that delivers less is as good as dead


class Routing(Part):
    """Subclass this with `cost` to add a rule of your own."""

    tag = "kind"

    @abstractmethod
    def cost(self, hop: Hop) -> float:
        """What it costs to use `hop`: positive, or infinite to forbid it."""


class FewestHops(Routing):
    """The fewest hops. Among equals the more reliable route wins, and then the shorter.

    A link that loses 99.9% or more is used only where no other route exists.
    """

    kind = "hops"

    def cost(self, hop: Hop) -> int:
        # Integers add exactly, so a loss that all links share never changes the routes.
        length = round(min(hop.distance * hop.distance * 100, 1e12))
        is_dead = bool(hop.loss >= 1 - _LEAST_DELIVERY)
        return is_dead * 10**38 + 10**28 + round(hop.loss * 1000) * 10**18 + length


class LeastTransmissions(Routing):
    """The least expected number of transmissions (ETX): 1 / (forward · reverse delivery) a hop.

    A link with no way back still carries data, so it is very costly but not forbidden.
    """

    kind = "etx"

    def cost(self, hop: Hop) -> float:
        if hop.loss >= 1:
            return math.inf
        reverse = max(1 - hop.reverse_loss, _LEAST_DELIVERY)
        return 1 / ((1 - hop.loss) * reverse) + 1e-12 * hop.distance**2
