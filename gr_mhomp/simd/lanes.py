"""Sixteen complex64 numbers as one value that lives in SIMD registers.

Numba's loop vectoriser keeps no accumulators in registers across an outer loop, which is what
FFTs and matrix products need. LLVM lowers this type to whatever vectors the processor has.

Lanes are stored in *planes*: float32 arrays shaped (rows, 2, columns), real parts then
imaginary parts. `+`, `-` and `*` work on lanes, and `*` also takes a scalar on the right.
Planes of float64 give **wide** lanes instead: eight complex128 numbers, for equations.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, codegen, config, types
from numba.extending import lower_builtin, models, register_model, type_callable

from gr_mhomp.simd.compiling.arrays import array_value
from gr_mhomp.support.checks import Array

LANES, WIDE_LANES = 16, 8
STRIP = 4 * LANES
"""Columns that the widest kernel takes at once; planes are padded to a multiple of it."""
FOUR_SUMS_FIT = "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features())  # type: ignore[attr-defined]
"""In the registers, beside what is added to them. Otherwise kernels keep two sums of lanes at a time."""

Lanes = Any
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)


def planes(rows: int, columns: int, kind: type = np.float32) -> Array:
    """Zeroed planes that start on a cache line."""
    size = rows * 2 * columns
    memory: Array = np.full(size + LANES, 0, kind)  # unlike np.zeros, this asks for huge pages
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + size].reshape(rows, 2, columns)


def wide_planes(rows: int, columns: int) -> Array:
    return planes(rows, round_up(columns, WIDE_LANES), np.float64)


def to_planes(matrix: Array, multiple: int = LANES) -> Array:
    """A complex matrix as planes, its columns padded with zeros to a multiple."""
    rows, columns = matrix.shape
    result = planes(rows, round_up(columns, multiple))
    result[:, 0, :columns], result[:, 1, :columns] = matrix.real, matrix.imag
    return result


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class _LanesType(types.Type):
    def __init__(self, count: int, number: Any) -> None:
        self.count, self.number = count, number
        super().__init__(name=f"Lanes{count}")

    @property
    def vector(self) -> Any:
        return ir.VectorType(_FLOAT if self.number == types.complex64 else ir.DoubleType(), self.count)


_lanes, _wide_lanes = _LanesType(LANES, types.complex64), _LanesType(WIDE_LANES, types.complex128)


def _lanes_of(source: Any) -> _LanesType:
    return _wide_lanes if source.dtype == types.float64 else _lanes


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.LiteralStructType([numba_type.vector] * 2))


def _join(builder: Any, real: Any, imag: Any) -> Any:
    empty = ir.Constant(ir.LiteralStructType([real.type] * 2), None)
    return builder.insert_value(builder.insert_value(empty, real, 0), imag, 1)


def _split(context: Any, builder: Any, value: Any, kind: Any, lanes: _LanesType) -> list[Any]:
    """The real and imaginary vectors of lanes, or of a scalar repeated in every lane."""
    if kind != lanes:
        value = context.cast(builder, value, kind, lanes.number)
    parts = [builder.extract_value(value, index) for index in (0, 1)]
    return parts if kind == lanes else [_repeated(builder, part, lanes.vector) for part in parts]


def _repeated(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, vector.count), None))


def _suffix(vector: Any) -> str:
    return f"v{vector.count}f{32 if vector.element == _FLOAT else 64}"


def _fused(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    signature = ir.FunctionType(left.type, [left.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.{_suffix(left.type)}")
    return builder.call(function, [left, right, addend])


def _product(builder: Any, left: list[Any], right: list[Any], addend: list[Any] | None = None) -> Any:
    (a, b), (c, d) = left, right
    real = _fused(builder, a, c, addend[0]) if addend else builder.fmul(a, c)
    imag = _fused(builder, a, d, addend[1]) if addend else builder.fmul(a, d)
    return _join(builder, _fused(builder, builder.fneg(b), d, real), _fused(builder, b, c, imag))


def _on_parts(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` the builder and each argument's two vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_split(context, builder, *pair, signature.return_type) for pair in pairs))

    return generate


def _define_operator(operation: Any, emit: Callable[..., Any]) -> None:
    type_callable(operation)(lambda _: lambda left, right: left if isinstance(left, _LanesType) else None)
    for right in (_LanesType, types.Number):
        lower_builtin(operation, _LanesType, right)(_on_parts(emit))


_define_operator(operator.add, lambda ops, a, b: _join(ops, ops.fadd(a[0], b[0]), ops.fadd(a[1], b[1])))
_define_operator(operator.sub, lambda ops, a, b: _join(ops, ops.fsub(a[0], b[0]), ops.fsub(a[1], b[1])))
_define_operator(operator.mul, _product)


def _field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> Any:
    """Of the array that is the first argument."""
    return context.data_model_manager[signature.args[0]].get(builder, values[0], name)


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    data, shape = (_field(context, builder, signature, values, name) for name in ("data", "shape"))
    columns = builder.extract_value(shape, 2)
    real = builder.add(builder.mul(builder.add(values[1], values[1]), columns), values[2])
    starts = (real, builder.add(real, columns))
    pointer = _lanes_of(signature.args[0]).vector.as_pointer()
    return [builder.bitcast(builder.gep(data, [start]), pointer) for start in starts]


@intrinsic
def load(_: Any, source: Any, row: Any, column: Any) -> Any:
    """The lanes of contiguous planes that start at (row, column)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, *(builder.load(p, align=4) for p in _pointers(context, builder, signature, values)))

    return _lanes_of(source)(source, types.intp, types.intp), generate


@intrinsic
def store(_: Any, target: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for part, pointer in enumerate(_pointers(context, builder, signature, values)):
            builder.store(builder.extract_value(values[3], part), pointer, align=4)

    return types.void(target, types.intp, types.intp, value), generate


def _interleaved(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = _field(context, builder, signature, values, "data")
    return builder.bitcast(builder.gep(data, [values[1]]), ir.VectorType(_FLOAT, 2 * LANES).as_pointer())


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
def load_fractions(_: Any, source: Any, first: Any, factor: Any) -> Any:
    """Sixteen entries of a float64 vector times `factor`, each less the nearest whole number, as real parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide, data = ir.VectorType(ir.DoubleType(), LANES), _field(context, builder, signature, values, "data")
        entries = builder.load(builder.bitcast(builder.gep(data, [values[1]]), wide.as_pointer()), align=8)
        products = builder.fmul(entries, _repeated(builder, values[2], wide))
        rint = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(wide, [wide]), f"llvm.rint.{_suffix(wide)}"
        )
        fractions = builder.fsub(products, builder.call(rint, [products]))
        return _join(builder, builder.fptrunc(fractions, _lanes.vector), ir.Constant(_lanes.vector, None))

    return _lanes(source, types.intp, types.float64), generate


@intrinsic
def stack_samples(_: Any) -> Any:
    """Room for sixteen, until the caller returns."""
    kind = types.Array(types.complex64, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), LANES)
        return array_value(context, builder, kind, data, [context.get_constant(types.intp, LANES)])

    return kind(), generate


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
    return _lanes(), _on_parts(lambda ops: _join(ops, *[ir.Constant(_lanes.vector, None)] * 2))


@intrinsic
def wide_zero(_: Any) -> Any:
    return _wide_lanes(), _on_parts(lambda ops: _join(ops, *[ir.Constant(_wide_lanes.vector, None)] * 2))


@intrinsic
def multiply_add(_: Any, addend: Any, left: Any, right: Any) -> Any:
    """addend + left * right, in four fused instructions."""
    return addend(addend, left, right), _on_parts(lambda ops, addend, a, b: _product(ops, a, b, addend))


@intrinsic
def scale_add(_: Any, addend: Any, left: Any, factor: Any) -> Any:
    """addend + left * factor.real, in two."""
    return addend(addend, left, factor), _on_parts(
        lambda ops, addend, a, b: _join(ops, _fused(ops, a[0], b[0], addend[0]), _fused(ops, a[1], b[0], addend[1]))
    )


@intrinsic
def times_j(_: Any, value: Any) -> Any:
    return value(value), _on_parts(lambda ops, a: _join(ops, ops.fneg(a[1]), a[0]))


@intrinsic
def conjugate(_: Any, value: Any) -> Any:
    return value(value), _on_parts(lambda ops, a: _join(ops, a[0], ops.fneg(a[1])))


@intrinsic
def reverse(_: Any, value: Any) -> Any:
    """The last lane first."""
    order = range(value.count)[::-1]
    return value(value), _on_parts(lambda ops, a: _join(ops, *(_shuffle(ops, part, part, order) for part in a)))


@intrinsic
def add_power(_: Any, addend: Any, value: Any) -> Any:
    """addend + |value|²."""
    return addend(addend, value), _on_parts(
        lambda ops, addend, a: _join(ops, _fused(ops, a[0], a[0], _fused(ops, a[1], a[1], addend[0])), addend[1])
    )


@intrinsic
def larger_real(_: Any, left: Any, right: Any) -> Any:
    """In each lane the number with the larger real part; its imaginary part can carry a label."""

    def emit(ops: Any, a: list[Any], b: list[Any]) -> Any:
        wins = ops.fcmp_ordered(">", b[0], a[0])
        return _join(ops, ops.select(wins, b[0], a[0]), ops.select(wins, b[1], a[1]))

    return left(left, right), _on_parts(emit)


@intrinsic
def reaching(_: Any, value: Any, level: Any) -> Any:
    """A bit for each lane whose real part does."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, limit = (_split(context, builder, *pair, value)[0] for pair in zip(values, signature.args, strict=True))
        mask = builder.bitcast(builder.fcmp_ordered(">=", real, limit), ir.IntType(value.count))
        return builder.zext(mask, ir.IntType(64))

    return types.int64(value, level), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, values: builder.cttz(
        values[0], cgutils.true_bit
    )


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = value.vector
        kind = ir.FunctionType(vector.element, [vector.element, vector])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.{_suffix(vector)}")
        result = context.make_complex(builder, value.number)
        result.real, result.imag = (
            builder.call(reduce, [vector.element(-0.0), part], fastmath=("reassoc",))
            for part in _split(context, builder, values[0], value, value)
        )
        return result._getvalue()

    return value.number(value), generate
