"""The IEEE 802.15.4 physical layer at 2.4 GHz: air time, received power and frame errors."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from pydantic import Field, NonNegativeFloat

from .._core import Part

BYTE = 32e-6
PHY_BYTES, MAC_BYTES, ACK_BYTES = 6, 11, 11
MOST_PAYLOAD = 127 - MAC_BYTES
TURNAROUND = 192e-6
ACK_TIME, ACK_WAIT = ACK_BYTES * BYTE, 864e-6
CAPTURE = 10 ** (-5 / 10)
"""A receiver locks on to a frame only above this SINR."""

_CLEAN = 5.0  # above this SINR the bit error rate is under 1e-21, and is taken for zero
_TERMS = [((-1) ** k * math.comb(16, k) / 30, 20 * (1 / k - 1)) for k in range(2, 17)]


def frames_for(payload: int) -> int:
    return 1 if payload <= MOST_PAYLOAD else -(-payload // MOST_PAYLOAD)


@lru_cache(maxsize=1024)
def air_time(payload: int) -> float:
    """Seconds to send this many bytes, with the headers of as many frames as they fill."""
    return ((PHY_BYTES + MAC_BYTES) * frames_for(payload) + payload) * BYTE


def fragments(payload: int, most: int) -> Iterable[tuple[int, bool]]:
    """The bytes in each frame, and whether it is the last."""
    if payload <= most:
        return ((payload, True),)
    return ((min(left, most), left <= most) for left in range(payload, 0, -most))


def spacing(payload: int) -> float:
    """The pause that a sender owes after a frame."""
    return 192e-6 if MAC_BYTES + payload <= 18 else 640e-6


@lru_cache(maxsize=4096)
def bit_error_rate(sinr: float) -> float:
    """Of O-QPSK, for a linear SINR."""
    return sum(factor * math.exp(rate * sinr) for factor, rate in _TERMS) if sinr < _CLEAN else 0.0


def survival(sinr: float, seconds: float) -> float:
    """The chance that a stretch of a frame has no bit error."""
    return (1.0 - bit_error_rate(sinr)) ** (seconds * 8 / BYTE) if sinr < _CLEAN else 1.0


def milliwatts(dbm: float | np.ndarray) -> np.ndarray:
    return np.power(10.0, np.divide(dbm, 10))


class Radio(Part):
    """The signal on the network's links, from which frame errors and collisions follow.

    Received power = power − path_loss − 10 · exponent · log₁₀(d) − walls + shadowing, for d ≥ 1 m.

    Args:
        power: Transmit power, in dBm.
        path_loss: Loss at 1 m, in dB.
        exponent: The path-loss exponent; 2 in free space.
        shadowing: Standard deviation, in dB, of each link's fixed offset.
        noise_floor: Noise power, in dBm.
        cca_threshold: The dBm above which CSMA finds the channel busy.
    """

    power: float = Field(default=0.0, ge=-100, le=100, description="Transmit power")
    path_loss: float = Field(
        default=40.05, ge=0, le=300, description="Loss at 1 m; default: free space"
    )
    exponent: float = Field(default=3.0, ge=1, le=10, description="Path-loss exponent")
    shadowing: NonNegativeFloat = Field(
        default=0.0,
        le=50,
        description="Standard deviation of each link's fixed offset, the same both ways",
    )
    noise_floor: float = Field(default=-100.0, ge=-200, le=0, description="Noise power")
    cca_threshold: float = Field(
        default=-90.0, ge=-200, le=100, description="Energy at which `csma` finds the channel busy"
    )

    def received(self, distances: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """In dBm. `keys` are random 64-bit numbers that belong to the pairs of nodes."""
        level = self.power - self.path_loss - 10 * self.exponent * np.log10(distances.clip(1.0))
        if not self.shadowing:
            return level
        from scipy.special import ndtri

        return level + self.shadowing * ndtri(((keys >> np.uint64(12)) + 0.5) / 2.0**52)

    def reach(self, snr: float) -> float:
        """The distance beyond which even a link 4σ stronger than the law is under `snr` dB."""
        margin = self.power - self.path_loss + 4 * self.shadowing - self.noise_floor - snr
        return max(1.0, 10 ** (margin / (10 * self.exponent)))

    def frame_loss(self, received: float, payload: int) -> float:
        """The chance that noise alone spoils a frame of `payload` bytes at `received` dBm."""
        snr = 10 ** ((received - self.noise_floor) / 10)
        return 1.0 - survival(snr, air_time(payload)) if snr > CAPTURE else 1.0
