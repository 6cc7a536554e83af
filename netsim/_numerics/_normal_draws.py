"""Normal draws that are a function of a key, so that a particle belief is a plain value.

Draw i hashes (key, i) with the SplitMix64 mixer and applies the Box-Muller transform. No draw
depends on another, so the loop vectorises. 52-bit uniforms end the tails at 8.5σ.
"""

import hashlib
import math

import numpy as np

from ._arrays import Array
from ._compiled import inline, kernel
from ._simd import log, sine_cosine

_GOLDEN = 0x9E3779B97F4A7C15
_ONE_BITS = 0x3FF0000000000000


def child_keys(key: int, count: int) -> list[int]:
    """Keys for unrelated streams. Each fits a signed 64-bit integer."""
    data = hashlib.shake_128(key.to_bytes(8, "little")).digest(8 * count)
    return [int.from_bytes(data[i : i + 8], "little") >> 1 for i in range(0, len(data), 8)]


def standard_normal(key: int, rows: int, columns: int) -> Array:
    halves = np.empty((2, (rows * columns + 1) // 2))
    _box_muller(key, halves[0], halves[1])
    return halves.ravel()[: rows * columns].reshape(rows, columns)


@inline
def _between_1_and_2(key: int, index: int) -> float:
    z = np.uint64(key) + np.uint64(index) * np.uint64(_GOLDEN)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return np.uint64((z >> np.uint64(12)) | np.uint64(_ONE_BITS)).view(np.float64)  # type: ignore[return-value]


@kernel
def _box_muller(key: int, first: Array, second: Array) -> None:
    for i in range(len(first)):
        radius = math.sqrt(-2.0 * log(2.0 - _between_1_and_2(key, 2 * i)))
        sine, cosine = sine_cosine(math.pi * (_between_1_and_2(key, 2 * i + 1) - 1.5))
        first[i] = radius * 2.0 * sine * cosine  # doubling the angle covers the whole circle
        second[i] = radius * (cosine * cosine - sine * sine)
