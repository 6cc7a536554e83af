"""The kinds of network, which differ in how nodes get to use the medium."""

from typing import Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from .._core import key_error
from ._delays import NO_DELAY, AnyDelay
from ._energy import Energy
from ._ideal import IdealTransport
from ._links import Retries
from ._mac import CsmaTransport, TdmaTransport
from ._network import Network
from ._radio import Radio


class IdealNetwork(Network):
    """Packets never get in each other's way. Loss and delay are what you set."""

    kind = "ideal"
    transport = IdealTransport
    delay: AnyDelay = Field(
        default=NO_DELAY, description="Per transmission: a number or a distribution"
    )

    @model_validator(mode="after")
    def _radio_applies(self) -> Self:
        if self.radio is not None and self.trace is not None:
            raise key_error("radio", 'does not apply to a trace with mac = "ideal"')
        return self

    def inapplicable(self) -> dict[str, str]:
        if self.has_frames:
            return {}
        return dict.fromkeys(("payload", "extra_payload"), 'mac = "ideal" without radio or energy')


class _SharedChannel(Network):
    radio: Radio = Field(default=Radio(), description="The physical layer")
    energy: Energy = Field(default=Energy(), description="Meters the radios and drains batteries")
    retries: Retries = Field(default=3, description="Further tries per hop")
    queue: PositiveInt = Field(
        default=16, description="Packets that a node can hold, sending included"
    )

    @model_validator(mode="after")
    def _delay_comes_from_the_channel(self) -> Self:
        if any(link.delay is not None for link in self.links or ()):
            raise key_error("links", f'delay does not apply to mac = "{self.kind}"')
        return self


class CsmaNetwork(_SharedChannel):
    """IEEE 802.15.4 unslotted CSMA/CA, with acknowledgements."""

    kind = "csma"
    transport = CsmaTransport


class TdmaNetwork(_SharedChannel):
    """The same frames in slots that no two nodes share."""

    kind = "tdma"
    transport = TdmaTransport
    slot: PositiveFloat | None = Field(
        default=None, description="Length of a slot. Default: just enough for a frame and its reply"
    )
