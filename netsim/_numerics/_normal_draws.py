"""Normal draws that are a function of a key, so that a particle belief is a plain value.

Pair i hashes (key, i) with the SplitMix64 mixer and applies the Box-Muller transform in single
precision. No draw depends on another, so the loops vectorise. The tails end at 6.6σ.
"""

import hashlib
import math
import struct

import numpy as np

from ._arrays import Array
from ._compiled import kernel
from ._simd import single_log, single_sine_cosine

_GOLDEN = 0x9E3779B97F4A7C15


def child_keys(key: int, count: int) -> tuple[int, ...]:
    """Keys for unrelated streams. Each is uniform on 0 … 2⁶³ − 1."""
    data = hashlib.shake_128(key.to_bytes(8, "little")).digest(8 * count)
    return tuple([word >> 1 for word in struct.unpack(f"<{count}Q", data)])


def standard_normal(key: int, rows: int, columns: int) -> Array:
    return single_standard_normal(key, rows, columns).astype(np.float64)


def single_standard_normal(key: int, rows: int, columns: int) -> np.ndarray:
    bits = np.empty((rows * columns + 1) // 2, np.uint64)
    draws = np.empty(2 * len(bits), np.float32)
    _box_muller(key, bits, bits.view(np.int32), draws)
    return draws[: rows * columns].reshape(rows, columns)


@kernel
def _box_muller(key: int, bits: np.ndarray, words: np.ndarray, draws: np.ndarray) -> None:
    """`words` is `bits`, seen as twice as many 32-bit integers."""
    pairs = len(bits)
    for i in range(pairs):
        z = np.uint64(key) + np.uint64(i) * np.uint64(_GOLDEN)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits[i] = z ^ (z >> np.uint64(31))
    for i in range(pairs):
        uniform = (abs(np.float32(words[i])) + np.float32(0.5)) * np.float32(2.0**-31)
        radius = np.sqrt(np.float32(-2) * single_log(uniform))  # type: ignore[arg-type]
        angle = np.float32(words[pairs + i]) * np.float32(math.pi * 2.0**-32)
        sine, cosine = single_sine_cosine(angle)  # type: ignore[arg-type]
        # Doubling the angle covers the whole circle.
        draws[i] = radius * (sine + sine) * cosine
        draws[pairs + i] = radius * (cosine * cosine - sine * sine)
