"""One step of the Viterbi algorithm on 64 states, in vector registers. The loop vectoriser does not find it."""

from typing import Any

from llvmlite import ir
from numba.core import types

from gr_mhomp.simd.lanes import intrinsic

N_PAIRS = 32
_HALF, _INDICES = ir.VectorType(ir.FloatType(), N_PAIRS), ir.VectorType(ir.IntType(32), N_PAIRS)


@intrinsic
def advance(_: Any, scores: Any, signs: Any, first: Any, second: Any, third: Any) -> Any:
    """States 2k and 2k + 1 lead to k and k + 32. Returns a bit for each new state, set if it came from the odd one.

    `scores` (64,) and `signs` (3, 32) are float32. The way from 2k to k gains the three values times signs[:, k];
    turning the bit at either end of the register turns that gain's sign.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def half(argument: int, index: int) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, values[argument]).data
            return builder.bitcast(builder.gep(data, [_INDICES.element(index * N_PAIRS)]), _HALF.as_pointer())

        gain = _HALF(None)
        for row, value in enumerate(values[2:]):
            spread = builder.insert_element(_HALF(None), value, _INDICES.element(0))
            spread = builder.shuffle_vector(spread, spread, _INDICES(None))
            gain = builder.fadd(gain, builder.fmul(spread, builder.load(half(1, row), align=4)))
        old = [builder.load(half(0, index), align=4) for index in range(2)]
        even, odd = (builder.shuffle_vector(*old, _INDICES(list(range(start, 2 * N_PAIRS, 2)))) for start in range(2))
        word = ir.IntType(64)(0)
        for index, (plus, minus) in enumerate([(builder.fadd, builder.fsub), (builder.fsub, builder.fadd)]):
            by_even, by_odd = plus(even, gain), minus(odd, gain)
            is_odd = builder.fcmp_ordered(">", by_odd, by_even)
            builder.store(builder.select(is_odd, by_odd, by_even), half(0, index), align=4)
            bits = builder.zext(builder.bitcast(is_odd, ir.IntType(N_PAIRS)), word.type)
            word = builder.or_(word, builder.shl(bits, word.type(index * N_PAIRS)))
        return word

    return types.int64(scores, signs, types.float32, types.float32, types.float32), generate
