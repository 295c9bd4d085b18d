"""The sampler's steps for a group of up to 128, recast for AVX2. The candidates are the same.

AVX2 counts bits slowly and has few registers. So the words stay out of memory, and correcting a
count tallies the bits that it clears in place of those that are left.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core.registry import cpu_target

from rerand.stats.arrays import Words
from rerand.stats.kernel.compiling import inlined
from rerand.stats.kernel.generator import State, biased_word, next_word
from rerand.stats.kernel.lanes import (
    LANES,
    WORDS,
    Lanes,
    any_set,
    call,
    choose,
    count_ones,
    pick,
    primitive,
    spread,
    store,
)
from rerand.stats.kernel.shapes import Shape

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
ONLY_AVX2 = "+avx2" in _FEATURES and "+avx512vpopcntdq" not in _FEATURES
"""Test it as a bare name: only then does numba drop the branch, which others cannot compile."""


@inlined
def takes(size: int) -> bool:
    """Not 64: one word is corrected with a signed comparison, which needs its top bit clear."""
    return size <= 128 and size != 64


@inlined
def fill_group(
    shape: Shape, group: int, last: np.uint64, count: Lanes, batch: Words, state: State
) -> None:
    """`last` has a bit for each subject in the group's last word."""
    size = shape.sizes[group]
    start = shape.starts[group]
    if size < 64:
        low, _, surplus, swapped, state = _nearest_start(shape, False, last, count, state)
        low = _clear_in_one_word(low ^ (swapped & last), shape.place_bits[group], surplus, state)
        store(batch, start, low ^ (swapped & last))
    else:
        low, high, surplus, swapped, state = _nearest_start(shape, True, last, count, state)
        low, high = _clear_in_two_words(low ^ swapped, high ^ (swapped & last), surplus, state)
        store(batch, start, low ^ swapped)
        store(batch, start + 1, high ^ (swapped & last))


@inlined
def _nearest_start(
    shape: Shape, two_words: bool, last: np.uint64, count: Lanes, state: State
) -> tuple[Lanes, ...]:
    """Its two words, how far it is from the count, whether it has too few, and the state."""
    kept_low = kept_high = swapped = spread(0)
    surplus = spread(129)
    for _ in range(shape.tries):
        low, state = biased_word(state, shape.digits, shape.digit_count)
        if two_words:
            high, state = biased_word(state, shape.digits, shape.digit_count)
            high = high & last
        else:
            low = low & last
            high = spread(0)
        excess = count_ones(low) + count_ones(high) - count
        short = excess < 0
        excess = (excess ^ short) - short  # its absolute value
        nearer = excess < surplus
        surplus = choose(nearer, excess, surplus)
        swapped = choose(nearer, short, swapped)
        kept_low = choose(nearer, low, kept_low)
        kept_high = choose(nearer, high, kept_high)
    return kept_low, kept_high, surplus, swapped, state


@inlined
def _clear_in_one_word(bits: Lanes, width: int, surplus: Lanes, state: State) -> Lanes:
    pieces = 64 // width
    while any_set(surplus):
        word, state = next_word(state)
        for _ in range(pieces):
            probe = _shifted(_at_most_one(surplus), word & ((1 << width) - 1))
            fewer = bits & (probe ^ -1)
            surplus = surplus + (fewer < bits)  # a comparison that holds gives -1
            bits = fewer
            word = word >> width
    return bits


@inlined
def _clear_in_two_words(
    low: Lanes, high: Lanes, surplus: Lanes, state: State
) -> tuple[Lanes, Lanes]:
    while any_set(surplus):
        word, state = next_word(state)
        for _ in range(9):
            one = _at_most_one(surplus)
            place = word & 127
            hit_low = low & _shifted(one, place)
            hit_high = high & _shifted(one, place ^ 64)
            low = low ^ hit_low
            high = high ^ hit_high
            surplus = surplus + ((hit_low | hit_high) != 0)
            word = word >> 7
    return low, high


@primitive
def _at_most_one(_: Any, counts: Any) -> Any:
    """Of counts below 2³², since AVX2 has a minimum only for half words."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        halves = ir.VectorType(ir.IntType(32), 2 * LANES)
        given = builder.bitcast(values[0], halves)
        ones = builder.bitcast(WORDS.llvm([1] * LANES), halves)
        least = call(builder, f"llvm.umin.v{2 * LANES}i32", halves, given, ones)
        return builder.bitcast(least, WORDS.llvm)

    return WORDS(counts), emit


@primitive
def _shifted(_: Any, words: Any, places: Any) -> Any:
    """Left by each place. From 64 on, AVX2's own shift gives zero where LLVM's is undefined."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = []
        for first in range(0, LANES, 4):
            own = [pick(builder, value, value, range(first, first + 4)) for value in values]
            parts.append(call(builder, "llvm.x86.avx2.psllv.q.256", own[0].type, *own))
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [pick(builder, low, high, range(2 * low.type.count)) for low, high in pairs]
        return parts[0]

    return WORDS(words, places), emit
