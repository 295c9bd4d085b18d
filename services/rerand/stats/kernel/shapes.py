"""How a cohort's groups and pairs are laid out in the words of a candidate."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rerand.stats import rules
from rerand.stats.arrays import Ints


class Shape(NamedTuple):
    """What the sampler needs to know of a cohort. Each group has words of its own."""

    starts: Ints
    """Each group's first word. Then come the pairs' first, and their end."""
    sizes: Ints
    """Each group's size, and then the number of pairs."""
    smaller: Ints
    """Each group's smaller count, ⌊ω·n⌋."""
    two_counts: Ints
    """1 for a group whose ω·n is not a whole number."""
    place_bits: Ints
    """How many bits it takes to number a group's subjects."""
    tries: int
    """How many starts a candidate tries."""
    digits: int
    digit_count: int
    """The binary digits of the starting density, lowest first, without trailing zeros."""


def shape_of(sizes: Sequence[int], pairs: int, share: Fraction) -> Shape:
    digits = rules.density_digits(share)
    words = [_words_for(size) for size in sizes]
    return Shape(
        starts=np.cumsum([0, *words, math.ceil(pairs / 64)]),
        sizes=np.array([*sizes, pairs], np.int64),
        smaller=np.array([math.floor(share * size) for size in sizes], np.int64),
        two_counts=np.array([bool(share * size % 1) for size in sizes], np.int64),
        place_bits=np.array([max(1, (size - 1).bit_length()) for size in sizes], np.int64),
        tries=rules.starts(share),
        digits=int(digits, 2),
        digit_count=len(digits),
    )


def _words_for(size: int) -> int:
    """In a large group, random places past the end all fall on one more bit, which stays clear."""
    bits = size + 1 if size > rules.SMALL_GROUP else size
    return math.ceil(bits / 64)
