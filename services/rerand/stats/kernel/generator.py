"""The random words of sixteen draws at once: the same as `allocation.streams`."""

import numpy as np

from rerand.stats import rules
from rerand.stats.arrays import Words
from rerand.stats.kernel.compiling import inlined
from rerand.stats.kernel.lanes import Lanes, lane_numbers

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_ONE = np.uint64(1)

State = tuple[Lanes, Lanes, Lanes, np.uint64]
"""Of SFC64 in each lane, and the counter that they share."""


@inlined
def seeded(keys: Words, run: int, first: int, group: int) -> State:
    """For one group of the draws from `first` on."""
    return seeded_in_order(keys, run, first, group, lane_numbers())


@inlined
def seeded_in_order(keys: Words, run: int, first: int, group: int, order: Lanes) -> State:
    """`order` says which of those draws each lane has, counted from 0."""
    steps = (order + (first + 1 + group * rules.GROUP_STEP)) * _GOLDEN
    a = _splitmix(steps + keys[run, 0])
    b = _splitmix(steps + keys[run, 1])
    c = _splitmix(steps + keys[run, 2])
    return a, b, c, _ONE


@inlined
def _splitmix(z: Lanes) -> Lanes:
    z = (z ^ (z >> 30)) * _MIX_1
    z = (z ^ (z >> 27)) * _MIX_2
    return z ^ (z >> 31)


@inlined
def next_word(state: State) -> tuple[Lanes, State]:
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    a = b ^ (b >> np.uint64(11))
    b = c + (c << np.uint64(3))
    c = rotated + word
    return word, (a, b, c, counter + _ONE)


@inlined
def biased_word(state: State, digits: int, digit_count: int) -> tuple[Lanes, State]:
    """Each bit is set with a chance that has these binary digits, lowest first."""
    bits, state = next_word(state)
    for digit in range(1, digit_count):
        word, state = next_word(state)
        bits = bits | word if (digits >> digit) & 1 else bits & word
    return bits, state
