"""Shorter code than Numba's own for what kernels do most. It compiles sooner, and runs faster.

One rule differs from Python's: **only a constant index may be negative.** Numba would test every index for that, which
also keeps loops from vectorising. Under NUMBA_BOUNDSCHECK=1 a kernel that breaks the rule raises an IndexError.
"""

import operator
from typing import Any

from numba.core import cgutils, ir, ir_utils, lowering, types
from numba.np import arrayobj

from gr_mhomp.simd.compiling.arrays import array_value


class KernelLowering(lowering.Lower):
    def incref(self, kind: Any, value: Any) -> None:
        """Nothing is allocated, so nothing is counted."""

    def decref(self, kind: Any, value: Any) -> None:
        pass

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (place := self._place(array, index)) is None:
            return super().lower_getitem(result, expression, array, index, signature)
        pointer, shape = place
        if shape:
            value = array_value(self.context, self.builder, signature.return_type, pointer, shape)
        else:
            value = arrayobj.load_item(self.context, self.builder, self.typeof(array.name), pointer)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        kind, place = self.typeof(array.name), self._place(array, index)
        if place is None or place[1]:
            super().lower_setitem(array, index, value, signature)
        else:
            arrayobj.store_item(self.context, self.builder, kind, self._cast_var(value, kind.dtype), place[0])

    def _place(self, array: Any, index: Any) -> tuple[Any, list[Any]] | None:
        """The address and the shape of what whole numbers pick from a contiguous array."""
        context = self.context
        builder = self.builder
        kind = self.typeof(array.name)
        index_kind = self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not (isinstance(kind, types.Array) and kind.layout == "C"):
            return None
        if not all(isinstance(each, types.Integer) for each in kinds):
            return None
        model, value, given = context.data_model_manager[kind], self.loadvar(array.name), self.loadvar(index.name)
        shape = cgutils.unpack_tuple(builder, model.get(builder, value, "shape"))
        offset, constants = None, self._constants(index, len(kinds))
        for axis, extent in enumerate(shape):
            offset = offset and builder.mul(offset, extent, flags=["nsw"])
            if axis < len(kinds):
                at = context.cast(
                    builder, builder.extract_value(given, axis) if is_tuple else given, kinds[axis], types.intp
                )
                at = builder.add(at, extent) if constants[axis] < 0 else at
                if context.enable_boundscheck:
                    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", at, extent)):
                        self.call_conv.return_user_exc(builder, IndexError, (f"out of bounds at {self.loc.short()}",))
                offset = builder.add(offset, at, flags=["nsw"]) if offset else at
        return builder.gep(model.get(builder, value, "data"), [offset]), shape[len(kinds) :]

    def _constants(self, index: Any, count: int) -> list[int]:
        """Zero where an index is none."""
        source = ir_utils.guard(ir_utils.get_definition, self.func_ir, index)
        if isinstance(source, ir.Expr) and source.op == "build_tuple":
            return [self._constants(item, 1)[0] for item in source.items]
        if isinstance(source, ir.Const | ir.Global):
            return list(source.value) if isinstance(source.value, tuple) else [source.value]
        return [0] * count

    def lower_binop(self, result: Any, expression: Any, operation: Any) -> Any:
        """Numba calls a function for each complex product, and makes a real factor complex first."""
        kind = self.fndesc.calltypes[expression].return_type
        builder = self.builder
        operands = [expression.lhs, expression.rhs]
        are_complex = [isinstance(self.typeof(each.name), types.Complex) for each in operands]
        is_scaled = operation is operator.truediv and not are_complex[1]
        if not (isinstance(kind, types.Complex) and (operation is operator.mul or is_scaled)):
            return super().lower_binop(result, expression, operation)
        left, right = operands if are_complex[0] else operands[::-1]
        a, b = cgutils.unpack_tuple(builder, self._cast_var(left, kind), 2)
        if all(are_complex):
            c, d = cgutils.unpack_tuple(builder, self._cast_var(right, kind), 2)
            parts = [
                builder.fsub(builder.fmul(a, c), builder.fmul(b, d)),
                builder.fadd(builder.fmul(a, d), builder.fmul(b, c)),
            ]
        else:
            factor = self._cast_var(right, kind.underlying_float)
            parts = [(builder.fdiv if is_scaled else builder.fmul)(part, factor) for part in (a, b)]
        return self.context.cast(builder, cgutils.make_anonymous_struct(builder, parts), kind, result)
