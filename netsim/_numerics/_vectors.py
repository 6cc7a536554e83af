"""Adding one short row to another, four entries at a time.

The compiler only vectorises long loops, and a Kalman update is made of short ones.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ._arrays import Array
from ._compiled import INLINE

LANES = 4


def padded(size: int) -> int:
    """The length that a row needs for `add_scaled`."""
    return (size + LANES - 1) & -LANES


def add_scaled(target: Array, factor: float, source: Array, size: int) -> None:
    """target += factor · source, for the first `padded(size)` entries of contiguous rows."""
    target[: padded(size)] += factor * source[: padded(size)]


@overload(add_scaled, jit_options=INLINE, strict=False)
def _compiled_add_scaled(target: Any, factor: Any, source: Any, size: Any) -> Any:
    def add(target: Array, factor: float, source: Array, size: int) -> None:
        first = 0
        while first < size:
            _add_lanes(target, factor, source, first)
            first += LANES

    return add if target.layout == source.layout == "C" else None


@intrinsic
def _add_lanes(_: Any, target: Any, factor: Any, source: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(which: int) -> Any:
            array = context.make_array(signature.args[which])(context, builder, arguments[which])
            return builder.bitcast(builder.gep(array.data, [arguments[3]]), vector.as_pointer())

        factors = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[1], ir.IntType(32)(lane))
        scaled = builder.fmul(factors, builder.load(address(2), align=8))
        builder.store(builder.fadd(builder.load(address(0), align=8), scaled), address(0), align=8)
        return context.get_dummy_value()

    return types.void(target, types.float64, source, types.int64), generate
