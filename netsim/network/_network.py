"""The settings that every kind of network shares."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from .._core import OneOf, Part, Point, Probability, key_error
from ._energy import Energy
from ._faults import Faults
from ._links import Burst, Link, LinkModel, Retries, check_burst, links_of
from ._radio import MOST_PAYLOAD, Radio
from ._routing import FewestHops, Routing
from ._trace import Trace

if TYPE_CHECKING:
    from ._transport import Transport


def _named_if_listed(relays: Any) -> Any:
    listed = isinstance(relays, list | tuple | np.ndarray)
    return {f"r{i}": position for i, position in enumerate(relays)} if listed else relays


_POINTS = list[Point] | dict[str, Point]


class Network(Part):
    tag = "mac"
    transport: ClassVar[type["Transport"]]

    sink: Point | None = Field(
        default=None, description="Position of the sink. Default: the area's centre"
    )
    sink_node: Annotated[str, BeforeValidator(str)] | None = Field(
        default=None, description="Name of a sensor or relay that is the sink, in place of `sink`"
    )
    relays: Annotated[
        dict[str, Point], BeforeValidator(_named_if_listed, json_schema_input_type=_POINTS)
    ] = Field(
        default={},
        description="Nodes that only forward: positions (`r0`, `r1`, …), or name = position",
    )
    range: PositiveFloat | None = Field(
        default=None,
        description="Nodes this close on the plane are neighbours. Default: those in `links` or "
        "`trace`; else those whose `radio` loses at most 10%; else each node and the sink",
    )
    links: Annotated[tuple[Link, ...], BeforeValidator(links_of)] | None = Field(
        default=None,
        description="Links with settings of their own, besides any within `range`. "
        "From Python, also a networkx graph whose edge attributes are those settings",
    )
    routing: Annotated[
        Routing, OneOf(Routing, shorthand=lambda kind: {"kind": kind}, shorthand_type="string")
    ] = Field(
        default=FewestHops(),
        description="`hops` (the default), or `etx` for the least expected transmissions",
    )
    loss: Probability = Field(
        default=0.0, description="Chance that one transmission over one hop fails"
    )
    burst: Burst | None = Field(
        default=None, description="Mean length of a run of failures on a link. Default: independent"
    )
    retries: Retries = Field(default=0, description="Further tries per hop")
    link_model: Annotated[LinkModel, OneOf(LinkModel)] | None = Field(
        default=None, description="A `LinkModel` of your own"
    )
    radio: Radio | None = Field(
        default=None, description="Adds frame errors from distance and length"
    )
    trace: Trace | None = Field(
        default=None, description="Takes the links and their loss from a k7 file"
    )
    payload: int = Field(
        default=20, ge=1, le=MOST_PAYLOAD, description="Bytes in a packet of one reading"
    )
    extra_payload: int = Field(
        default=4, ge=0, description="Bytes for each further reading in a packet"
    )
    energy: Energy | None = Field(
        default=None, description="Meters the radios and drains batteries"
    )
    faults: Faults = Field(default=Faults(), description="Failures and route repair")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_burst(self.loss, self.burst)
        if self.sink is not None and self.sink_node is not None:
            raise key_error("sink_node", "give either sink or sink_node")
        if self.trace is not None and (self.range or self.links is not None):
            raise key_error("trace", "gives the links, so range and links do not apply")
        return self

    def size_of(self, readings: int) -> int:
        """Bytes of payload in a packet of this many readings."""
        return self.payload + (readings - 1) * self.extra_payload

    @property
    def has_frames(self) -> bool:
        """Whether a packet's size matters."""
        return self.radio is not None or self.energy is not None
