"""Random numbers, in plain NumPy (docs/algorithm.md §6).

Each run has a key for each cohort. Under it, each draw has a generator for each group of subjects,
so any draw can be made again without those before it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats import rules
from rerand.stats.arrays import Floats, Ints, Words

_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, repr=False)
class Stream:
    """The random numbers of one cohort in one run."""

    key: Words

    def words(self, draws: range, group: int = 0) -> Iterator[Words]:
        """These draws' generators side by side: every step yields one word for each draw."""
        return random_words(self.key, draws, group)

    def uniforms(self) -> Iterator[float]:
        """Endless numbers from 0 up to 1. Every call starts again from the first."""
        for words in self.words(range(1)):
            yield float(uniform(words)[0])


def random_words(key: Words, draws: range | Ints, group: int | Words = 0) -> Iterator[Words]:
    """SFC64, seeded by SplitMix64.

    It serves several draws under one key, or one draw under the keys in the columns of `key`.
    An array of draws may have a column for each key, or come with an array of groups.
    """
    if isinstance(draws, range):
        draws = np.arange(draws.start, draws.stop)
    draws_from_1 = draws.astype(np.uint64) + 1
    offsets = (draws_from_1 + group * rules.GROUP_STEP) * _GOLDEN_RATIO
    a = splitmix(key[0] + offsets)
    b = splitmix(key[1] + offsets)
    c = splitmix(key[2] + offsets)
    counter = np.ones_like(a)
    while True:
        word = a + b + counter
        a = b ^ (b >> 11)
        b = c + (c << 3)
        c = ((c << 24) | (c >> 40)) + word
        counter = counter + 1
        yield word


def splitmix(z: Any) -> Any:
    """The function with which SplitMix64 scrambles a word."""
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def uniform(words: Words) -> Floats:
    """A number from 0 up to 1 for each word, from its top 53 bits."""
    return (words >> 11).astype(np.float64) * 2.0**-53
