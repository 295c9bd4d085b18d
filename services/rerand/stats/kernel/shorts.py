"""The primitives for vectors of 16-bit numbers. All sixteen lanes fit in one AVX2 register."""

from typing import Any

from llvmlite import ir
from numba import types

from rerand.stats.kernel.lanes import LANES, SHORTS, WORDS, call, in_every_lane, pick, primitive

_WIDE = ir.VectorType(ir.IntType(32), LANES)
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
                places: list[int] = []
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
        product = builder.mul(builder.zext(values[0], _WIDE), builder.zext(values[1], _WIDE))
        return builder.trunc(builder.lshr(product, _WIDE([16] * LANES)), SHORTS.llvm)

    return SHORTS(left, right), emit


def _by_one(operation: str) -> Any:
    @primitive
    def step(_: Any, shorts: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            ones = SHORTS.llvm([1] * LANES)
            return call(builder, f"llvm.{operation}.v{LANES}i16", SHORTS.llvm, values[0], ones)

        return SHORTS(shorts), emit

    return step


one_more = _by_one("uadd.sat")
"""Unsigned, and at most 65,535."""
one_less = _by_one("usub.sat")
"""At least 0."""


@primitive
def shift_in(_: Any, bits: Any, mask: Any) -> Any:
    """Shift right, with a new top bit that is set where the mask is. The lowest must be clear.

    That is the unsigned average of the two, rounded up, which is one instruction.
    """

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        ones = _WIDE([1] * LANES)
        total = builder.add(builder.zext(values[0], _WIDE), builder.zext(values[1], _WIDE))
        return builder.trunc(builder.lshr(builder.add(total, ones), ones), SHORTS.llvm)

    return SHORTS(bits, mask), emit
