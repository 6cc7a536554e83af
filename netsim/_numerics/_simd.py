"""Elementary functions written so that loops over them vectorise, which libm calls prevent.

Twice as many single-precision numbers fit a vector, and their series are half as long. They serve
where Monte Carlo noise is far larger than their rounding.
"""

import math

import numpy as np

from ._arrays import Array
from ._compiled import inline, unrolled

_single = np.float32
_ONE_OVER_ROOT_2_BITS, _SINGLE_ONE_OVER_ROOT_2_BITS = 0x3FE6A09E667F3BCD, 0x3F3504F3
_ATANH_SERIES = tuple(2.0 / (2 * k + 1) for k in reversed(range(9)))
_SINGLE_ATANH_SERIES = tuple(map(_single, _ATANH_SERIES[-4:]))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in reversed(range(12)))
_SINE_SERIES = tuple(_single((-1) ** k / math.factorial(2 * k + 1)) for k in reversed(range(6)))
_COSINE_SERIES = tuple(_single((-1) ** k / math.factorial(2 * k)) for k in reversed(range(7)))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a number's low bits


@unrolled
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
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
def single_log(x: float) -> float:
    """As `log` in single precision, to a relative 3e-7. NaN gives about 89."""
    bits = _single(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _SINGLE_ONE_OVER_ROOT_2_BITS) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - _single(1)) / (mantissa + _single(1))
    series = ratio * _polynomial(_SINGLE_ATANH_SERIES, ratio * ratio)  # type: ignore[arg-type]
    return _single(exponent) * _single(math.log(2.0)) + series  # type: ignore[return-value]


@unrolled
def take_logs(values: Array) -> None:
    """values ← ln(values), in the precision that they have. All rows share one loop."""
    flat = values.flat
    if values.itemsize == 4:
        for j in range(values.size):
            flat[j] = single_log(_single(flat[j]))  # type: ignore[arg-type]
    else:
        for j in range(values.size):
            flat[j] = log(np.float64(flat[j]))


@inline
def exp(x: float) -> float:
    """eˣ for x within ±700, to a relative 1e-13."""
    rounded = np.float64(x * (1 / math.log(2.0)) + _ROUNDER)
    rest = x - (rounded - _ROUNDER) * math.log(2.0)
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return power * _polynomial(_EXP_SERIES, rest)  # type: ignore[return-value]


@inline
def single_sine_cosine(angle: float) -> tuple[float, float]:
    """sin and cos of a single-precision angle within ±π/2, to an absolute 3e-7."""
    square = angle * angle
    return angle * _polynomial(_SINE_SERIES, square), _polynomial(_COSINE_SERIES, square)  # type: ignore[arg-type]


@inline
def log_normal_cdf(z: float) -> float:
    """ln Φ(z). Below −30, where Φ would soon underflow, its series is within a relative 1e-10."""
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    inverse = 1.0 / (z * z)
    tail = 1.0 - inverse * (1.0 - 3.0 * inverse)
    return -0.5 * z * z + math.log(tail / (-z * math.sqrt(2.0 * math.pi)))
