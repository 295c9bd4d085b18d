"""Uniform candidates of two arms, sixteen at a time: the same as `allocation.sampling`.

A group starts as random bits. If too few are set, the arms are swapped for a while, so that the
count is always corrected by clearing bits. Each range of sizes has its own way to do that.

Lanes cannot branch apart. So a comparison gives -1, which is all ones, in the lanes where it holds
and 0 in the others, and that mask is then used in arithmetic or by `choose`.
"""

import math

import numpy as np

from rerand.stats import rules
from rerand.stats.arrays import Floats, Words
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
from rerand.stats.kernel.shapes import Shape

SPARE_ROWS = 6
"""Of working memory, beside room for one more candidate."""


@inlined
def fill(
    shape: Shape, keys: Words, chances: Floats, run: int, first: int, batch: Words, spare: Words
) -> None:
    """Write draws `first` to `first + LANES - 1` into the columns of `batch`."""
    groups = len(shape.smaller)
    for group in range(groups):
        state = seeded(keys, run, first, group)
        count, state = _draw_count(shape, group, chances[run, group], state)
        size = shape.sizes[group]
        if ONLY_AVX2 and avx2.takes(size):
            last_row = _rows_for(size) - 1
            avx2.fill_group(shape, group, _subjects_in(size, last_row), count, batch, state)
        else:
            _fill_group(shape, group, count, batch, spare, state)

    # The pairs come after the groups, as if they were one more.
    pairs = shape.sizes[groups]
    if pairs:
        state = seeded(keys, run, first, groups)
        _fill_pairs(batch, shape.starts[groups], pairs, state)


@inlined
def _draw_count(shape: Shape, group: int, chance: float, state: State) -> tuple[Lanes, State]:
    """How many of the group go to the first arm. `chance` is that of the larger count."""
    count = spread(shape.smaller[group])
    if shape.two_counts[group]:
        word, state = next_word(state)
        uniform = word >> 11  # the top 53 bits, as in a double
        limit = np.int64(math.ceil(chance * 2.0**53))
        takes_larger = uniform < limit
        count = count - takes_larger  # adds 1 where it holds
    return count, state


@inlined
def _fill_pairs(batch: Words, start: int, pairs: int, state: State) -> None:
    """A fair bit for each pair."""
    for row in range(_rows_for(pairs)):
        bits, state = next_word(state)
        store(batch, start + row, bits & _subjects_in(pairs, row))


@inlined
def _fill_group(
    shape: Shape, group: int, count: Lanes, batch: Words, spare: Words, state: State
) -> None:
    """Set `count` of the group's bits in each lane."""
    size = shape.sizes[group]
    start = shape.starts[group]
    surplus, swapped, state = _keep_nearest_start(shape, group, count, batch, spare, state)

    if size <= 64:
        _clear_in_one_word(batch, start, shape.place_bits[group], surplus, state)
    elif size <= 128:
        _clear_in_two_words(batch, start, surplus, state)
    elif size <= rules.SMALL_GROUP:
        _clear_in_words(batch, start, _rows_for(size), surplus, state)
    else:
        _clear_lane_by_lane(batch, start, size, spare, surplus, state)

    for row in range(_rows_for(size)):
        swapped_back = _swap_arms(load(batch, start + row), swapped, size, row)
        store(batch, start + row, swapped_back)


@inlined
def _keep_nearest_start(
    shape: Shape, group: int, count: Lanes, batch: Words, spare: Words, state: State
) -> tuple[Lanes, Lanes, State]:
    """Draw the starts, and put in `batch` the one that is nearest to the count.

    Where it has too few bits set, its arms are swapped. Returns how many bits are then to be
    cleared in each lane, and which lanes are swapped.
    """
    size = shape.sizes[group]
    start = shape.starts[group]
    surplus = spread(size + 1)  # further than any start can be
    swapped = spread(0)
    for _ in range(shape.tries):
        excess = spread(0) - count
        for row in range(_rows_for(size)):
            bits, state = biased_word(state, shape.digits, shape.digit_count)
            bits = bits & _subjects_in(size, row)
            store(spare, SPARE_ROWS + row, bits)
            excess = excess + count_ones(bits)

        too_few = excess < 0
        gap = (excess ^ too_few) - too_few  # the absolute value
        is_nearer = gap < surplus
        surplus = choose(is_nearer, gap, surplus)
        swapped = choose(is_nearer, too_few, swapped)

        for row in range(_rows_for(size)):
            bits = _swap_arms(load(spare, SPARE_ROWS + row), too_few, size, row)
            nearest_before = load(batch, start + row)
            store(batch, start + row, choose(is_nearer, bits, nearest_before))
    return surplus, swapped, state


@inlined
def _swap_arms(bits: Lanes, where: Lanes, size: int, row: int) -> Lanes:
    """This word of a group, with each subject in the other arm in the chosen lanes."""
    return bits ^ (where & _subjects_in(size, row))


@inlined
def _rows_for(size: int) -> int:
    """How many words hold this many bits. Each word is a row of the batch."""
    return (size + 63) >> 6


@inlined
def _subjects_in(size: int, row: int) -> np.uint64:
    """A bit for each subject in this word of a group."""
    return ~np.uint64(0) >> np.uint64(max(0, 64 * (row + 1) - size))


@inlined
def _clear_in_one_word(batch: Words, start: int, width: int, surplus: Lanes, state: State) -> None:
    """Clears on past the count and keeps the last state that had enough, so no step waits."""
    kept = bits = load(batch, start)
    count = count_ones(bits) - surplus
    pieces = 64 // width
    while any_set(count < count_ones(bits)):
        word, state = next_word(state)
        for _ in range(pieces):
            bits = bits & (bit_at(word & ((1 << width) - 1)) ^ -1)
            kept = choose(count_ones(bits) < count, kept, bits)
            word = word >> width
    store(batch, start, kept)


@inlined
def _clear_in_two_words(batch: Words, start: int, surplus: Lanes, state: State) -> None:
    """The same for up to 128 subjects. A random word holds nine places of 7 bits."""
    kept_low = low = load(batch, start)
    kept_high = high = load(batch, start + 1)
    count = count_ones(low) + count_ones(high) - surplus
    while any_set(count < count_ones(low) + count_ones(high)):
        word, state = next_word(state)
        for _ in range(9):
            others = bit_at(word) ^ -1
            in_high = word & 64
            low = choose(in_high, low, low & others)
            high = choose(in_high, high & others, high)
            too_few = count_ones(low) + count_ones(high) < count
            kept_low = choose(too_few, kept_low, low)
            kept_high = choose(too_few, kept_high, high)
            word = word >> 7
    store(batch, start, kept_low)
    store(batch, start + 1, kept_high)


@inlined
def _clear_in_words(batch: Words, start: int, words: int, surplus: Lanes, state: State) -> None:
    """For up to 256 subjects. A random word holds eight places of 8 bits."""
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
def _clear_lane_by_lane(
    batch: Words, start: int, size: int, spare: Words, surplus: Lanes, state: State
) -> None:
    """For a large group: a random word at a time, in only those lanes that still need it.

    Rows 0 to 3 of `spare` hold the word's four places, row 4 each lane's surplus, and row 5 the
    numbers of the lanes that are unfinished.
    """
    reciprocal = -(-(2**32) // (2**16 // size))  # multiplying by it, rounded up, divides exactly
    unfinished = LANES
    store(spare, 4, surplus)
    store(spare, 5, lane_numbers())
    while unfinished:
        word, state = next_word(state)
        for piece in range(4):
            place = (((word >> 16 * piece) & 0xFFFF) * reciprocal) >> 32
            at_most_size = spread(size) ^ ((place ^ size) & (place < size))
            store(spare, piece, at_most_size)
        turns = unfinished
        unfinished = 0
        for turn in range(turns):
            lane = spare[5, turn]
            excess = spare[4, lane]
            for piece in range(4):
                subject = spare[piece, lane]
                row = np.uint64(start) + (subject >> np.uint64(6))
                shift = subject & np.uint64(63)
                hit = (batch[row, lane] >> shift) & np.uint64(excess != 0)
                batch[row, lane] ^= hit << shift
                excess -= hit
            spare[4, lane] = excess
            spare[5, np.uint64(unfinished)] = lane
            unfinished += excess != 0
