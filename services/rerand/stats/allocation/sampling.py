"""Uniform candidates for two arms, in plain NumPy (docs/algorithm.md §7).

The kernel's sampler must give the same ones. Within this module a subject is a bit, which is 1 for
the first arm, and each row is one draw.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream, uniform
from rerand.stats.arms import as_arms
from rerand.stats.arrays import Arms, Ints, Words, unpack

_FAIR_COIN = "1"
"""The binary digits of one half."""


def draw_candidates(stage: Stage, past: Past, stream: Stream, draws: range) -> Arms:
    """The arms of these draws. Each is uniform over all allocations that have its counts."""
    bits = np.empty((len(draws), stage.size), np.int8)
    for number, group in enumerate(stage.groups):
        words = stream.words(draws, number)
        chance = past.chances[0, number]
        bits[:, group] = _draw_group(words, len(group), stage.design.share, chance)

    if stage.pairs.size:
        words = stream.words(draws, len(stage.groups))
        coins = _random_bits(words, len(stage.pairs), _FAIR_COIN)
        bits[:, stage.pairs[:, 0]] = coins
        bits[:, stage.pairs[:, 1]] = 1 - coins
    return as_arms(bits)


def _draw_group(words: Iterator[Words], size: int, share: Fraction, chance: float) -> Arms:
    """`chance` is that of the larger count, where ω·n is not a whole number."""
    counts: Any = math.floor(share * size)
    if share * size % 1:
        counts = counts + (uniform(next(words)) < chance)

    digits = rules.density_digits(share)
    starts = np.array([_random_bits(words, size, digits) for _ in range(rules.starts(share))])
    nearest = np.abs(starts.sum(axis=2) - counts).argmin(axis=0)
    bits: Arms = starts[nearest, np.arange(len(nearest))]

    _correct_counts(words, bits, surplus=bits.sum(axis=1) - counts)
    return bits


def _correct_counts(words: Iterator[Words], bits: Arms, surplus: Ints) -> None:
    """Move random subjects out of the arm that has too many. No subject is favoured."""
    size = bits.shape[1]
    if size <= rules.SMALL_GROUP:
        piece_bits = max(1, (size - 1).bit_length())
        divisor = 1
    else:
        piece_bits = 16
        divisor = 2**16 // size

    while surplus.any():
        word = next(words)
        for piece in range(64 // piece_bits):
            value = (word >> (piece * piece_bits)) & (2**piece_bits - 1)
            subjects = value.astype(np.int64) // divisor
            draws = np.flatnonzero((surplus != 0) & (subjects < size))
            in_fuller_arm = bits[draws, subjects[draws]] == (surplus[draws] > 0)
            draws = draws[in_fuller_arm]
            bits[draws, subjects[draws]] ^= 1
            surplus[draws] -= np.sign(surplus[draws])


def _random_bits(words: Iterator[Words], size: int, digits: str) -> Arms:
    """Each bit is 1 with the chance that has these binary digits."""
    blocks = []
    for _ in range(math.ceil(size / 64)):
        block: Any = 0
        for digit in reversed(digits):
            word = next(words)
            block = block | word if digit == "1" else block & word
        blocks.append(block)
    packed = np.column_stack(blocks).astype("<u8").view(np.uint8)
    return unpack(packed, size)
