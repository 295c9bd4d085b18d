"""The primitives for vectors of 16-bit numbers. All sixteen lanes fit in one AVX2 register."""

from typing import Any

from llvmlite import ir
from numba import types

from rerand.stats.kernel.lanes import LANES, SHORTS, WORDS, call, in_every_lane, pick, primitive

_PIECE_ORDER = [4 * (lane % 4) + lane // 4 for lane in range(LANES)]


@primitive
def spread_short(_: Any, value: Any) -> Any:
    """An integer in every lane."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return in_every_lane(context, builder, values[0], value, SHORTS)

    return SHORTS(value), emit


@primitive
def piece_order(_: Any) -> Any:
    """The lane to which `pieces_of` takes each lane of the words."""
    return WORDS(), lambda *_: ir.Constant(WORDS.llvm, _PIECE_ORDER)


@primitive
def pieces_of(_: Any, words: Any) -> Any:
    """Four vectors of the words' 16-bit pieces, lowest first, with the lanes in another order.

    That order takes twelve instructions, since nothing has to cross the middle of a register.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def interleave(left: Any, right: Any, run: int) -> list[Any]:
            """Runs of this many from each in turn, within each half: the low ones, and the high."""
            results = []
            for low_or_high in (0, 4):
                places = []
                for half in (0, 8):
                    for start in range(half + low_or_high, half + low_or_high + 4, run):
                        places += range(start, start + run)
                        places += range(LANES + start, LANES + start + run)
                results.append(pick(builder, left, right, places))
            return results

        quarters = []
        for first in range(0, LANES, 4):
            four_words = pick(builder, values[0], values[0], range(first, first + 4))
            quarters.append(builder.bitcast(four_words, SHORTS.llvm))
        even_front, odd_front = interleave(quarters[0], quarters[1], 1)
        even_back, odd_back = interleave(quarters[2], quarters[3], 1)
        even_low, even_high = interleave(even_front, even_back, 2)
        odd_low, odd_high = interleave(odd_front, odd_back, 2)
        pieces = interleave(even_low, odd_low, 4) + interleave(even_high, odd_high, 4)
        return context.make_tuple(builder, signature.return_type, pieces)

    return types.UniTuple(SHORTS, 4)(words), emit


@primitive
def high_product(_: Any, left: Any, right: Any) -> Any:
    """The top 16 bits of the product, with both sides unsigned."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), LANES)
        product = builder.mul(builder.zext(values[0], wide), builder.zext(values[1], wide))
        return builder.trunc(builder.lshr(product, wide([16] * LANES)), SHORTS.llvm)

    return SHORTS(left, right), emit


@primitive
def next_up(_: Any, shorts: Any) -> Any:
    """One more, unsigned, but no more than 65,535."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        ones = SHORTS.llvm([1] * LANES)
        return call(builder, f"llvm.uadd.sat.v{LANES}i16", SHORTS.llvm, values[0], ones)

    return SHORTS(shorts), emit
