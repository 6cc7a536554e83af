"""What the radios consume. The defaults are the CC2420's, on two AA cells."""

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from .._core import Part, Probability

_CC2420_DBM, _CC2420_WATTS = (-25.0, -10.0, 0.0), (0.02904, 0.0363, 0.05742)


class Energy(Part):
    """A radio transmits, receives what is meant for it, and otherwise listens or idles."""

    transmit: NonNegativeFloat | None = Field(
        default=None, description="Watts. Default: the CC2420's at `radio.power`, 0.05742 at 0 dBm"
    )
    receive: NonNegativeFloat = Field(
        default=0.062, description="Watts, when receiving or listening"
    )
    idle: NonNegativeFloat = Field(default=0.0014, description="Watts, when not listening")
    duty_cycle: Probability = Field(
        default=1.0, description="Share of its spare time that a radio listens"
    )
    battery: PositiveFloat = Field(default=18_720.0, description="Joules in each node but the sink")


class Meter:
    """Every node's time in each state, and the energy that it comes to."""

    def __init__(self, energy: Energy, dbm: float, nodes: int) -> None:
        transmit = energy.transmit
        if transmit is None:
            transmit = float(np.interp(dbm, _CC2420_DBM, _CC2420_WATTS))
        self.watts = (transmit, energy.receive, energy.receive, energy.idle)
        self.battery, self._duty_cycle = energy.battery, energy.duty_cycle
        self.transmitting, self.receiving = [0.0] * nodes, [0.0] * nodes

    def seconds(self, node: int, alive: float) -> tuple[float, ...]:
        """The time in each of `RADIO_STATES`, for a node that has been up for `alive` seconds."""
        spare = max(alive - self.transmitting[node] - self.receiving[node], 0.0)
        listening = spare * self._duty_cycle
        return self.transmitting[node], self.receiving[node], listening, spare - listening

    def joules(self, node: int, alive: float) -> list[float]:
        pairs = zip(self.seconds(node, alive), self.watts, strict=True)
        return [seconds * watts for seconds, watts in pairs]
