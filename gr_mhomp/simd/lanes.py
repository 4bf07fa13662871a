"""Sixteen complex64 numbers as one value that lives in SIMD registers.

Numba's loop vectoriser keeps no accumulators in registers across an outer loop, which is what
FFTs and matrix products need. LLVM lowers this type to whatever vectors the processor has.

Lanes are stored in *planes*: float32 arrays shaped (rows, 2, columns), real parts then
imaginary parts. `+`, `-` and `*` work on lanes, and `*` also takes a scalar on the right.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from gr_mhomp.support.checks import Array

LANES = 16
STRIP = 4 * LANES
"""Columns that the widest kernel takes at once; planes are padded to a multiple of it."""

Lanes = Any
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)
_PARTS = ir.LiteralStructType([_VECTOR, _VECTOR])


def planes(rows: int, columns: int) -> Array:
    """Zeroed planes that start on a cache line."""
    size = rows * 2 * columns
    memory = np.full(size + LANES, 0, np.float32)  # unlike np.zeros, this asks for huge pages
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(rows, 2, columns)


def to_planes(matrix: Array, multiple: int = LANES) -> Array:
    """A complex matrix as planes, its columns padded with zeros to a multiple."""
    rows, columns = matrix.shape
    result = planes(rows, round_up(columns, multiple))
    result[:, 0, :columns], result[:, 1, :columns] = matrix.real, matrix.imag
    return result


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PARTS)


def _join(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(ir.Constant(_PARTS, None), real, 0), imag, 1)


def _split(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """The real and imaginary vectors of lanes, or of a scalar repeated in every lane."""
    if kind != _lanes:
        value = context.cast(builder, value, kind, types.complex64)
    parts = [builder.extract_value(value, index) for index in (0, 1)]
    if kind == _lanes:
        return parts
    zeros = ir.Constant(ir.VectorType(_INDEX, LANES), None)
    firsts = [builder.insert_element(ir.Constant(_VECTOR, None), part, _INDEX(0)) for part in parts]
    return [builder.shuffle_vector(first, first, zeros) for first in firsts]


def _fused(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{LANES}f32")
    return builder.call(function, [left, right, addend])


def _product(builder: Any, left: list[Any], right: list[Any], addend: list[Any] | None = None) -> Any:
    (a, b), (c, d) = left, right
    real = _fused(builder, a, c, addend[0]) if addend else builder.fmul(a, c)
    imag = _fused(builder, a, d, addend[1]) if addend else builder.fmul(a, d)
    return _join(builder, _fused(builder, builder.fneg(b), d, real), _fused(builder, b, c, imag))


def _on_parts(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` the builder and each argument's two vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_split(context, builder, *pair) for pair in zip(values, signature.args, strict=True)))

    return generate


def _define_operator(operation: Any, emit: Callable[..., Any]) -> None:
    type_callable(operation)(lambda _: lambda left, right: _lanes if left == _lanes else None)
    for right in (_LanesType, types.Number):
        lower_builtin(operation, _LanesType, right)(_on_parts(emit))


_define_operator(operator.add, lambda ops, a, b: _join(ops, ops.fadd(a[0], b[0]), ops.fadd(a[1], b[1])))
_define_operator(operator.sub, lambda ops, a, b: _join(ops, ops.fsub(a[0], b[0]), ops.fsub(a[1], b[1])))
_define_operator(operator.mul, _product)


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    columns = builder.extract_value(array.shape, 2)
    real = builder.add(builder.mul(builder.add(values[1], values[1]), columns), values[2])
    starts = (real, builder.add(real, columns))
    return [builder.bitcast(builder.gep(array.data, [start]), _VECTOR.as_pointer()) for start in starts]


@intrinsic
def load(_: Any, source: Any, row: Any, column: Any) -> Any:
    """The lanes of contiguous planes that start at (row, column)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, *(builder.load(p, align=4) for p in _pointers(context, builder, signature, values)))

    return _lanes(source, types.intp, types.intp), generate


@intrinsic
def store(_: Any, target: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for part, pointer in enumerate(_pointers(context, builder, signature, values)):
            builder.store(builder.extract_value(values[3], part), pointer, align=4)

    return types.void(target, types.intp, types.intp, value), generate


def _interleaved(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), ir.VectorType(_FLOAT, 2 * LANES).as_pointer())


def _shuffle(builder: Any, left: Any, right: Any, order: Any) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INDEX, len(order)), list(order)))


@intrinsic
def load_samples(_: Any, source: Any, first: Any) -> Any:
    """Sixteen entries of a contiguous complex64 vector, all of which must exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = builder.load(_interleaved(context, builder, signature, values), align=4)
        return _join(builder, *(_shuffle(builder, both, both, range(part, 2 * LANES, 2)) for part in (0, 1)))

    return _lanes(source, types.intp), generate


@intrinsic
def store_samples(_: Any, target: Any, first: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [index // 2 + index % 2 * LANES for index in range(2 * LANES)]
        both = _shuffle(builder, builder.extract_value(values[2], 0), builder.extract_value(values[2], 1), order)
        builder.store(both, _interleaved(context, builder, signature, values), align=4)

    return types.void(target, types.intp, value), generate


@intrinsic
def prefetch(_: Any, source: Any, row: Any, column: Any) -> Any:
    """Start to bring lanes into the cache, for walks across rows that the processor cannot foresee."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        for pointer in _pointers(context, builder, signature, values):
            builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(source, types.intp, types.intp), generate


@intrinsic
def zero(_: Any) -> Any:
    return _lanes(), _on_parts(lambda ops: ir.Constant(_PARTS, None))


@intrinsic
def multiply_add(_: Any, addend: Any, left: Any, right: Any) -> Any:
    """addend + left * right, in four fused instructions."""
    return _lanes(addend, left, right), _on_parts(lambda ops, addend, a, b: _product(ops, a, b, addend))


@intrinsic
def scale_add(_: Any, addend: Any, left: Any, factor: Any) -> Any:
    """addend + left * factor.real, in two."""
    return _lanes(addend, left, factor), _on_parts(
        lambda ops, addend, a, b: _join(ops, _fused(ops, a[0], b[0], addend[0]), _fused(ops, a[1], b[0], addend[1]))
    )


@intrinsic
def times_j(_: Any, value: Any) -> Any:
    return _lanes(value), _on_parts(lambda ops, a: _join(ops, ops.fneg(a[1]), a[0]))


@intrinsic
def conjugate(_: Any, value: Any) -> Any:
    return _lanes(value), _on_parts(lambda ops, a: _join(ops, a[0], ops.fneg(a[1])))


@intrinsic
def add_power(_: Any, addend: Any, value: Any) -> Any:
    """addend + |value|²."""
    return _lanes(addend, value), _on_parts(
        lambda ops, addend, a: _join(ops, _fused(ops, a[0], a[0], _fused(ops, a[1], a[1], addend[0])), addend[1])
    )


@intrinsic
def larger_real(_: Any, left: Any, right: Any) -> Any:
    """In each lane the number with the larger real part; its imaginary part can carry a label."""

    def emit(ops: Any, a: list[Any], b: list[Any]) -> Any:
        wins = ops.fcmp_ordered(">", b[0], a[0])
        return _join(ops, ops.select(wins, b[0], a[0]), ops.select(wins, b[1], a[1]))

    return _lanes(left, right), _on_parts(emit)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOAT, [_FLOAT, _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f32")
        result = context.make_complex(builder, types.complex64)
        result.real, result.imag = (
            builder.call(reduce, [_FLOAT(-0.0), part], fastmath=("reassoc",))
            for part in _split(context, builder, values[0], _lanes)
        )
        return result._getvalue()

    return types.complex64(value), generate
