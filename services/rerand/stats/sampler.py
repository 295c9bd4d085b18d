"""Uniform candidates, sixteen at a time in SIMD lanes: the tuned twin of `plain.draw`."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rerand.stats import rules
from rerand.stats.arrays import Words
from rerand.stats.compiling import inlined
from rerand.stats.lanes import LANES, any_set, count_ones, lane_numbers, load, spread, store

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE = np.uint64(1)
_LANE_WORDS = 4
"""Up to this many words a candidate, mending all lanes at once beats mending each in turn."""

Lanes = Any
"""A vector from `rerand.stats.lanes`, which exists only in compiled code."""


class Shape(NamedTuple):
    """What the sampler needs to know of a cohort."""

    size: int
    words: int
    smaller: int
    """⌊ω·n⌋"""
    two_counts: bool
    digits: int
    digit_count: int
    """The binary digits of the starting density, lowest first, without trailing zeros."""
    place_bits: int


def shape_of(size: int, share: Fraction) -> Shape:
    digits = f"{rules.density(share):0{rules.DENSITY_BITS}b}".rstrip("0")
    return Shape(
        size=size,
        words=(size + 63) // 64,
        smaller=math.floor(share * size),
        two_counts=bool(share * size % 1),
        digits=int(digits, 2),
        digit_count=len(digits),
        place_bits=max(1, (size - 1).bit_length()),
    )


def workspace(shape: Shape) -> tuple[Words, Words]:
    """Room for a batch, a candidate to a column, and for the lanes' generators."""
    # A random place may lie past the cohort, up to the next power of two.
    return aligned((2**shape.place_bits + 63) // 64, np.uint64), aligned(5, np.uint64)


def aligned(rows: int, kind: type[Any]) -> Any:
    """Zeros, LANES wide and starting on a cache line: a split load costs double."""
    length = rows * LANES * np.dtype(kind).itemsize
    raw = np.zeros(length + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + length].view(kind).reshape(rows, LANES)


@inlined
def _splitmix(z: Lanes) -> Lanes:
    z = (z ^ (z >> 30)) * _MIX_1
    z = (z ^ (z >> 27)) * _MIX_2
    return z ^ (z >> 31)


@inlined
def _sfc64(a: Lanes, b: Lanes, c: Lanes, counter: Lanes) -> tuple[Lanes, ...]:
    """The next word and state, for a vector of generators or for one."""
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + _ONE


@inlined
def fill(
    shape: Shape, keys: Words, run: int, chance: float, first: int, batch: Words, spare: Words
) -> None:
    """Write draws `first` to `first + LANES - 1` into the columns of `batch`."""
    steps = (lane_numbers() + (first + 1)) * _GOLDEN
    a = _splitmix(steps + keys[run, 0])
    b = _splitmix(steps + keys[run, 1])
    c = _splitmix(steps + keys[run, 2])
    counter = _ONE

    surplus = spread(-shape.smaller)
    if shape.two_counts:
        word, a, b, c, counter = _sfc64(a, b, c, counter)
        surplus = surplus + ((word >> 11) < np.int64(math.ceil(chance * 2.0**53)))

    for row in range(shape.words):
        bits, a, b, c, counter = _sfc64(a, b, c, counter)
        for digit in range(1, shape.digit_count):
            word, a, b, c, counter = _sfc64(a, b, c, counter)
            bits = bits | word if shape.digits >> digit & 1 else bits & word
        bits = bits & _subjects_in(shape, row)
        store(batch, row, bits)
        surplus = surplus + count_ones(bits)

    # Where the second arm has too many, swap the arms, so that mending only clears bits.
    swapped = surplus < 0
    surplus = (surplus ^ swapped) - swapped
    _swap(shape, batch, swapped)
    if shape.words == 1:
        _mend_one_word(shape, batch, surplus, a, b, c, counter)
    elif shape.words <= _LANE_WORDS:
        _mend_lanes(shape, batch, surplus, a, b, c, counter)
    else:
        store(spare, 0, a)
        store(spare, 1, b)
        store(spare, 2, c)
        store(spare, 3, surplus)
        _mend_each(shape, batch, spare, counter)
    _swap(shape, batch, swapped)


@inlined
def _subjects_in(shape: Shape, row: int) -> np.uint64:
    return ~np.uint64(0) >> np.uint64(max(0, 64 * (row + 1) - shape.size))


@inlined
def _swap(shape: Shape, batch: Words, swapped: Lanes) -> None:
    for row in range(shape.words):
        store(batch, row, load(batch, row) ^ (swapped & _subjects_in(shape, row)))


@inlined
def _mend_one_word(
    shape: Shape, batch: Words, surplus: Lanes, a: Lanes, b: Lanes, c: Lanes, counter: Lanes
) -> None:
    bits = load(batch, 0)
    while any_set(surplus):
        word, a, b, c, counter = _sfc64(a, b, c, counter)
        for _ in range(64 // shape.place_bits):
            probe = spread(1) << (word & ((1 << shape.place_bits) - 1))
            hit = ((bits & probe) != 0) & (surplus != 0)
            bits = bits ^ (probe & hit)
            surplus = surplus + hit
            word = word >> shape.place_bits
    store(batch, 0, bits)


@inlined
def _mend_lanes(
    shape: Shape, batch: Words, surplus: Lanes, a: Lanes, b: Lanes, c: Lanes, counter: Lanes
) -> None:
    while any_set(surplus):
        word, a, b, c, counter = _sfc64(a, b, c, counter)
        for _ in range(64 // shape.place_bits):
            place = word & ((1 << shape.place_bits) - 1)
            probe = (spread(1) << (place & 63)) & (surplus != 0)
            hits = spread(0)
            for row in range(shape.words):
                bits = load(batch, row)
                hit = bits & probe & ((place >> 6) == row)
                store(batch, row, bits ^ hit)
                hits = hits | hit
            surplus = surplus + (hits != 0)
            word = word >> shape.place_bits


@inlined
def _mend_each(shape: Shape, batch: Words, spare: Words, start: Lanes) -> None:
    width = np.uint64(shape.place_bits)
    for lane in range(LANES):
        a, b, c, counter = spare[0, lane], spare[1, lane], spare[2, lane], start
        surplus = spare[3, lane]
        while surplus:
            word, a, b, c, counter = _sfc64(a, b, c, counter)
            for _ in range(64 // shape.place_bits):
                place = word & ((_ONE << width) - _ONE)
                row, shift = place >> np.uint64(6), place & np.uint64(63)
                hit = (batch[row, lane] >> shift) & np.uint64(surplus != 0)
                batch[row, lane] ^= hit << shift
                surplus -= hit
                word >>= width
