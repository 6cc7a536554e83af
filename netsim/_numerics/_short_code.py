"""Shorter LLVM code for what kernels are mostly made of. It builds on Numba's internals.

Numba writes about ten instructions for each one that LLVM keeps, and writing, parsing and
removing them is much of the first compile.
"""

from typing import Any

from numba import types
from numba.core import lowering


class ShortCode(lowering.Lower):
    """Lowers the entries of arrays itself, and leaves the rest to Numba."""

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, call: Any) -> Any:
        if (entry := self._entry(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, call)
        dtype = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, dtype, entry)
        return self.context.cast(self.builder, value, dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> None:
        if (entry := self._entry(array, index)) is None:
            super().lower_setitem(array, index, value, call)
        else:
            dtype = self.typeof(array.name).dtype
            self.context.pack_value(self.builder, dtype, self._cast_var(value, dtype), entry)

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:  # without reference counts there is nothing to release
            super().delvar(name)

    def _entry(self, array: Any, index: Any) -> Any:
        """A pointer to one entry of a contiguous array, or None for any other indexing.

        Numba's own code first copies the array's description to the stack, at every access.
        """
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        axes = [types.unliteral(each) for each in (index_kind if is_tuple else [index_kind])]
        is_contiguous = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
        if not is_contiguous or axes != [types.intp] * kind.ndim or self.context.enable_boundscheck:
            return None
        builder = self.builder
        fields = self.context.data_model_manager[kind]
        described = self.loadvar(array.name)
        shape = fields.get(builder, described, "shape")
        given = self.loadvar(index.name)
        zero = offset = self.context.get_constant(types.intp, 0)
        for axis in range(kind.ndim):
            size = builder.extract_value(shape, axis)
            i = builder.extract_value(given, axis) if is_tuple else given
            i = builder.select(builder.icmp_signed("<", i, zero), builder.add(i, size), i)
            offset = builder.add(builder.mul(offset, size), i) if axis else i
        return builder.gep(fields.get(builder, described, "data"), [offset])
