"""Elementary functions written so that loops over them vectorise, which libm calls prevent."""

import math

import numpy as np

from ._compiled import inline, unrolled

_ONE_OVER_ROOT_2_BITS = 0x3FE6A09E667F3BCD
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in reversed(range(9)))
_SINE_SERIES = tuple((-1.0) ** k / math.factorial(2 * k + 1) for k in reversed(range(10)))
_COSINE_SERIES = tuple((-1.0) ** k / math.factorial(2 * k) for k in reversed(range(10)))


@unrolled
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for k in range(len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inline
def log(x: float) -> float:
    """ln x for positive normal x, to a relative 2e-15. NaN and infinity give NaN."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ONE_OVER_ROOT_2_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # in [1/√2, √2)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
    return np.int32(exponent) * math.log(2.0) + series + (x - x)  # type: ignore[return-value]


@inline
def sine_cosine(angle: float) -> tuple[float, float]:
    """sin and cos of an angle within ±π/2, to an absolute 1e-14."""
    square = angle * angle
    return angle * _polynomial(_SINE_SERIES, square), _polynomial(_COSINE_SERIES, square)


@inline
def log_normal_cdf(z: float) -> float:
    """ln Φ(z). Below −30, where Φ would soon underflow, its series is within a relative 1e-10."""
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    tail = 1.0 - 1.0 / z**2 + 3.0 / z**4
    return -0.5 * z * z + math.log(tail / (-z * math.sqrt(2.0 * math.pi)))
