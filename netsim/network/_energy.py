"""What the radios consume. The defaults are the CC2420's, on two AA cells."""

import math

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from .._core import Part, Probability, warn
from ._radio import MOST_PAYLOAD, air_time, frames_for

_CC2420_DBM, _CC2420_WATTS = (-25.0, -10.0, 0.0), (0.02904, 0.0363, 0.05742)
_AMPLIFIER_EFFICIENCY = 0.25


class Energy(Part):
    """The power that a radio draws in each state, and its battery.

    A radio transmits, receives what is meant for it, and otherwise listens or idles.

    Args:
        transmit, receive, idle: Watts. Listening draws as much as receiving.
        duty_cycle: The share of its spare time that a radio listens, 0 to 1. It costs no delay
            or loss; `network.wake_interval` models sleep that does.
        check_time: Seconds that a sleeping radio listens each time it wakes.
        listen_per_sample: Seconds that a sleeping sensor listens for a tag, for each sample.
        battery: Joules in each node but the sink.
    """

    transmit: NonNegativeFloat | None = Field(
        default=None, description="Watts. Default: the CC2420's at `radio.power`, 0.05742 at 0 dBm"
    )
    receive: NonNegativeFloat = Field(
        default=0.062, description="Watts, when receiving or listening"
    )
    idle: NonNegativeFloat = Field(default=0.0014, description="Watts, when not listening")
    duty_cycle: Probability = Field(
        default=1.0,
        description="Share of its spare time that a radio listens. With `wake_interval`, it "
        "listens only for its checks and samples, unless this is larger and under 1",
    )
    check_time: NonNegativeFloat = Field(
        default=0.00075, description="With `wake_interval`: seconds of listening at each wake-up"
    )
    listen_per_sample: NonNegativeFloat = Field(
        default=0.004,
        description="With `wake_interval`: seconds of listening for a tag, for each RSSI sample",
    )
    battery: PositiveFloat = Field(default=18_720.0, description="Joules in each node but the sink")


def _transmit_watts(dbm: float) -> float:
    """The CC2420's, with an amplifier for what is beyond its 1 mW."""
    amplified = max(10 ** (dbm / 10) - 1, 0.0) / 1000
    return float(np.interp(dbm, _CC2420_DBM, _CC2420_WATTS)) + amplified / _AMPLIFIER_EFFICIENCY


class Meter:
    """What every node has sent, its time in each radio state, and the energy that it comes to.

    Without `energy`, only frames cost anything, and no battery runs down.
    """

    def __init__(self, energy: Energy | None, dbm: float, nodes: int) -> None:
        settings = energy or Energy()
        transmit = _transmit_watts(dbm) if settings.transmit is None else settings.transmit
        if energy and energy.transmit is None and dbm > _CC2420_DBM[-1]:
            warn(
                f"network.radio.power: {dbm:g} dBm is above the CC2420's 0 dBm, so sending is "
                f"taken to draw {transmit:.3g} W, with an amplifier; give your radio's watts as "
                "network.energy.transmit"
            )
        spare = (energy.receive, energy.idle) if energy else (0.0, 0.0)
        self.watts = (transmit, settings.receive, *spare)
        self.battery = energy.battery if energy else math.inf
        self.listening = [settings.duty_cycle] * nodes  # as a share of the spare time
        self.transmitting, self.receiving = [0.0] * nodes, [0.0] * nodes
        self.frames, self.bytes = [0] * nodes, [0] * nodes

    def sent(self, node: int, size: int, times: int = 1) -> None:
        """Charge a node for sending `size` bytes of payload."""
        self.frames[node] += times if size <= MOST_PAYLOAD else times * frames_for(size)
        self.bytes[node] += times * size
        self.transmitting[node] += times * air_time(size)

    def seconds(self, node: int, alive: float) -> tuple[float, ...]:
        """The time in each of `RADIO_STATES`, for a node that has been up for `alive` seconds."""
        spare = max(alive - self.transmitting[node] - self.receiving[node], 0.0)
        listening = spare * self.listening[node]
        return self.transmitting[node], self.receiving[node], listening, spare - listening

    def joules(self, node: int, alive: float) -> list[float]:
        pairs = zip(self.seconds(node, alive), self.watts, strict=True)
        return [seconds * watts for seconds, watts in pairs]
