"""Nodes and links that fail and recover."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from .._core import Part, key_error
from ._links import Name


class _Interval(Part):
    start: NonNegativeFloat = Field(description="When it fails")
    end: PositiveFloat | None = Field(default=None, description="When it recovers. Default: never")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise key_error("end", f"{self.end:g} is not after start, {self.start:g}")
        return self


class NodeFailure(_Interval):
    """A node that is down for a time. It loses its queue, and neither samples nor receives.

    Args:
        node: Its name.
        start, end: Seconds into the run. Without `end`, it never recovers.
    """

    node: Name = Field(description="The node's name")


class LinkOutage(_Interval):
    """A link that carries nothing, either way, for a time.

    Args:
        between: The names of its two ends.
        start, end: Seconds into the run. Without `end`, it never recovers.
    """

    between: tuple[Name, Name] = Field(description="The names of its two ends")


class Faults(Part):
    """Failures of nodes and links, on a schedule or at random.

    Args:
        nodes: Each a `NodeFailure`.
        links: Each a `LinkOutage`.
        uptime: Mean seconds until a node other than the sink fails. The times are exponential.
        downtime: Mean seconds until it then recovers. By default it never does.
        detection: Seconds from a failure, recovery or flat battery until the routes change.
    """

    nodes: tuple[NodeFailure, ...] = Field(default=(), description="Scheduled node failures")
    links: tuple[LinkOutage, ...] = Field(default=(), description="Scheduled link outages")
    uptime: PositiveFloat | None = Field(
        default=None, description="Mean time until a node other than the sink fails at random"
    )
    downtime: PositiveFloat | None = Field(
        default=None, description="Mean time until it recovers. Default: never"
    )
    detection: NonNegativeFloat = Field(
        default=1.0,
        description="Time from a failure, recovery or flat battery until the routes change",
    )

    @model_validator(mode="after")
    def _downtime_needs_failures(self) -> Self:
        if self.downtime is not None and self.uptime is None:
            raise key_error("downtime", "does not apply without uptime")
        return self

    def at_random(self, rng: np.random.Generator) -> Iterator[tuple[float, float | None]]:
        """One node's random failures, as (start, end), without limit."""
        end: float | None = 0.0
        while self.uptime is not None and end is not None:
            start = end + self.uptime * rng.standard_exponential()
            end = self.downtime and start + self.downtime * rng.standard_exponential()
            yield start, end
