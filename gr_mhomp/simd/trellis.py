"""The Viterbi algorithm's forward pass on 64 states, in vector registers. The loop vectoriser does not find it."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from gr_mhomp.simd.lanes import intrinsic

N_PAIRS = 32
_HALF, _INDICES = ir.VectorType(ir.IntType(16), N_PAIRS), ir.VectorType(ir.IntType(32), N_PAIRS)


@intrinsic
def advance(_: Any, scores: Any, signs: Any, soft: Any, from_odd: Any) -> Any:
    """For each row of `soft`, states 2k and 2k + 1 lead to k and k + 32; `from_odd` gets a bit for each new state.

    `scores` (64,), `signs` (3, 32) and `soft` (steps, 2 or 3) are int16. The way from 2k to k gains a row times
    signs[:, k], and turning the bit at either end of the register turns that gain's sign. Scores wrap round, and only
    their differences count.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scores, signs, soft, from_odd = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        n_steps, width = cgutils.unpack_tuple(builder, soft.shape)
        rows = [builder.load(_half(builder, signs, row), align=2) for row in range(3)]
        held = [cgutils.alloca_once_value(builder, builder.load(_half(builder, scores, n), align=2)) for n in range(2)]
        with cgutils.for_range(builder, n_steps) as loop:
            gain, first = _HALF(None), builder.mul(loop.index, width)
            for row, column in zip(
                rows, (width.type(0), width.type(1), builder.sub(width, width.type(1))), strict=True
            ):
                value = builder.load(builder.gep(soft.data, [builder.add(first, column)]))
                spread = builder.insert_element(_HALF(None), value, _INDICES.element(0))
                spread = builder.shuffle_vector(spread, spread, _INDICES(None))
                gain = builder.add(gain, builder.mul(spread, row))
            builder.store(_choose(builder, held, gain), builder.gep(from_odd.data, [loop.index]))
        for index, half in enumerate(held):
            builder.store(builder.load(half), _half(builder, scores, index), align=2)

    return types.void(scores, signs, soft, from_odd), generate


def _half(builder: Any, array: Any, index: int) -> Any:
    return builder.bitcast(builder.gep(array.data, [_INDICES.element(index * N_PAIRS)]), _HALF.as_pointer())


def _choose(builder: Any, held: list[Any], gain: Any) -> Any:
    """Add, compare and select."""
    old, word = [builder.load(half) for half in held], ir.IntType(64)(0)
    even, odd = (builder.shuffle_vector(*old, _INDICES(list(range(start, 2 * N_PAIRS, 2)))) for start in range(2))
    for index, (plus, minus) in enumerate([(builder.add, builder.sub), (builder.sub, builder.add)]):
        by_even, by_odd = plus(even, gain), minus(odd, gain)
        is_odd = builder.icmp_signed("<", builder.sub(by_even, by_odd), _HALF(None))
        builder.store(builder.select(is_odd, by_odd, by_even), held[index])
        bits = builder.zext(builder.bitcast(is_odd, ir.IntType(N_PAIRS)), word.type)
        word = builder.or_(word, builder.shl(bits, word.type(index * N_PAIRS)))
    return word
