"""Uniform candidates, sixteen at a time in SIMD lanes: the tuned twin of `plain.draw`."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rerand.stats import rules
from rerand.stats.arrays import Floats, Ints, Words
from rerand.stats.kernel import avx2
from rerand.stats.kernel.avx2 import ONLY_AVX2
from rerand.stats.kernel.compiling import inlined
from rerand.stats.kernel.generator import State, biased_word, next_word, seeded
from rerand.stats.kernel.lanes import (
    LANES,
    Lanes,
    any_set,
    bit_at,
    choose,
    count_ones,
    lane_numbers,
    load,
    spread,
    store,
)

SPARE_ROWS = 6
"""Of working memory, beside room for one more candidate."""


class Shape(NamedTuple):
    """What the sampler needs to know of a cohort. Each group has words of its own."""

    starts: Ints
    """Each group's first word. Then come the pairs' first, and their end."""
    sizes: Ints
    smaller: Ints
    """⌊ω·n⌋"""
    two_counts: Ints
    place_bits: Ints
    tries: int
    digits: int
    digit_count: int
    """The binary digits of the starting density, lowest first, without trailing zeros."""


def shape_of(sizes: Sequence[int], pairs: int, share: Fraction) -> Shape:
    digits = f"{rules.density(share):0{rules.DENSITY_BITS}b}".rstrip("0")
    # Where places are divided, those past the group all fall on one more bit, which stays clear.
    words = [(size + 63 + (size > rules.NARROW)) // 64 for size in sizes]
    return Shape(
        starts=np.cumsum([0, *words, (pairs + 63) // 64]),
        sizes=np.array([*sizes, pairs], np.int64),
        smaller=np.array([math.floor(share * size) for size in sizes], np.int64),
        two_counts=np.array([bool(share * size % 1) for size in sizes], np.int64),
        place_bits=np.array([max(1, (size - 1).bit_length()) for size in sizes], np.int64),
        tries=rules.starts(share),
        digits=int(digits, 2),
        digit_count=len(digits),
    )


def aligned(rows: int, kind: type[Any]) -> Any:
    """Zeros, LANES wide and starting on a cache line: a split load costs double."""
    length = rows * LANES * np.dtype(kind).itemsize
    raw = np.zeros(length + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + length].view(kind).reshape(rows, LANES)


@inlined
def fill(
    shape: Shape, keys: Words, chances: Floats, run: int, first: int, batch: Words, spare: Words
) -> None:
    """Write draws `first` to `first + LANES - 1` into the columns of `batch`."""
    groups = len(shape.smaller)
    for group in range(groups + (shape.sizes[groups] > 0)):
        state = seeded(keys, run, first, group)
        size = shape.sizes[group]
        start, words = shape.starts[group], shape.starts[group + 1] - shape.starts[group]
        if group == groups:
            for row in range(words):
                bits, state = next_word(state)
                store(batch, start + row, bits & _subjects_in(size, row))
            return

        count = spread(shape.smaller[group])
        if shape.two_counts[group]:
            word, state = next_word(state)
            count = count - ((word >> 11) < np.int64(math.ceil(chances[run, group] * 2.0**53)))

        if ONLY_AVX2 and avx2.takes(size):
            avx2.fill_group(shape, group, _subjects_in(size, (size - 1) >> 6), count, batch, state)
            continue

        # Of the starts, keep the nearest. Where it has too few, swap the arms: mending only clears.
        surplus, swapped = spread(size + 1), spread(0)
        for _ in range(shape.tries):
            excess = spread(0) - count
            for row in range((size + 63) >> 6):
                bits, state = biased_word(state, shape.digits, shape.digit_count)
                bits = bits & _subjects_in(size, row)
                store(spare, SPARE_ROWS + row, bits)
                excess = excess + count_ones(bits)
            short = excess < 0
            excess = (excess ^ short) - short
            nearer = excess < surplus
            surplus, swapped = choose(nearer, excess, surplus), choose(nearer, short, swapped)
            for row in range((size + 63) >> 6):
                bits = load(spare, SPARE_ROWS + row) ^ (short & _subjects_in(size, row))
                store(batch, start + row, choose(nearer, bits, load(batch, start + row)))

        if size <= 64:
            _mend_one_word(batch, start, shape.place_bits[group], surplus, state)
        elif size <= 128:
            _mend_two_words(batch, start, surplus, state)
        elif size <= rules.NARROW:
            _mend_lanes(batch, start, words, surplus, state)
        else:
            _mend_each(batch, start, size, spare, surplus, state)
        for row in range((size + 63) >> 6):
            store(
                batch, start + row, load(batch, start + row) ^ (swapped & _subjects_in(size, row))
            )


@inlined
def _subjects_in(size: int, row: int) -> np.uint64:
    return ~np.uint64(0) >> np.uint64(max(0, 64 * (row + 1) - size))


@inlined
def _mend_one_word(batch: Words, start: int, width: int, surplus: Lanes, state: State) -> None:
    """Clears on past the count and keeps the last state that had enough, so no step waits."""
    kept = bits = load(batch, start)
    count, pieces = count_ones(bits) - surplus, 64 // width
    while any_set(count < count_ones(bits)):
        word, state = next_word(state)
        for _ in range(pieces):
            bits = bits & (bit_at(word & ((1 << width) - 1)) ^ -1)
            kept = choose(count_ones(bits) < count, kept, bits)
            word = word >> width
    store(batch, start, kept)


@inlined
def _mend_two_words(batch: Words, start: int, surplus: Lanes, state: State) -> None:
    kept_low, kept_high = low, high = load(batch, start), load(batch, start + 1)
    count = count_ones(low) + count_ones(high) - surplus
    while any_set(count < count_ones(low) + count_ones(high)):
        word, state = next_word(state)
        for _ in range(9):
            others, upper = bit_at(word) ^ -1, word & 64
            low, high = choose(upper, low, low & others), choose(upper, high & others, high)
            spent = count_ones(low) + count_ones(high) < count
            kept_low, kept_high = choose(spent, kept_low, low), choose(spent, kept_high, high)
            word = word >> 7
    store(batch, start, kept_low)
    store(batch, start + 1, kept_high)


@inlined
def _mend_lanes(batch: Words, start: int, words: int, surplus: Lanes, state: State) -> None:
    while any_set(surplus):
        word, state = next_word(state)
        for _ in range(8):
            probe = bit_at(word) & (surplus != 0)
            hits = spread(0)
            for row in range(words):
                bits = load(batch, start + row)
                hit = bits & probe & (((word >> 6) & 3) == row)
                store(batch, start + row, bits ^ hit)
                hits = hits | hit
            surplus = surplus + (hits != 0)
            word = word >> 8


@inlined
def _mend_each(
    batch: Words, start: int, size: int, spare: Words, surplus: Lanes, state: State
) -> None:
    """A word at a time, for only those lanes that still need it."""
    reciprocal, left = -(-(2**32) // (2**16 // size)), LANES
    store(spare, 4, surplus)
    store(spare, 5, lane_numbers())
    while left:
        word, state = next_word(state)
        for piece in range(4):
            place = (((word >> 16 * piece) & 0xFFFF) * reciprocal) >> 32
            store(spare, piece, spread(size) ^ ((place ^ size) & (place < size)))
        busy, left = left, 0
        for turn in range(busy):
            lane = spare[5, turn]
            excess = spare[4, lane]
            for piece in range(4):
                spot = spare[piece, lane]
                row, shift = np.uint64(start) + (spot >> np.uint64(6)), spot & np.uint64(63)
                hit = (batch[row, lane] >> shift) & np.uint64(excess != 0)
                batch[row, lane] ^= hit << shift
                excess -= hit
            spare[4, lane], spare[5, np.uint64(left)] = excess, lane
            left += excess != 0
