"""The numbers that define the method, shared by the plain and the tuned implementation."""

import hashlib
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.arrays import Floats, Words

SEED_BYTES = 32
TIE_TOLERANCE = 1e-9
"""At the cap, a draw ties with the best if its M is within this share of max(1, best)."""
DENSITY_BITS = 6

GROUP_STEP = 2**32
"""Between the numbers of one draw's generators, of which it has one for each group."""
NARROW = 256
"""Up to this many subjects, a random place is cut to the next power of two. Past it, divided."""

_KEYS_PER_STREAM = 256
"""Starting SHAKE for one run costs as much as a hundred draws, so runs share its output."""

Reason = Literal["below-threshold", "fallback", "first-draw", "best", "switched", "coin"]


def keys(seed: bytes, runs: range, cohort: int) -> Words:
    """Three words for each of these consecutive runs. Its draws for the cohort follow from them."""
    prefix = b"rerand/draws/1" + seed + cohort.to_bytes(8, "big")
    streams = range(runs.start // _KEYS_PER_STREAM, -(-runs.stop // _KEYS_PER_STREAM))
    output = b"".join(
        hashlib.shake_256(prefix + stream.to_bytes(8, "big")).digest(24 * _KEYS_PER_STREAM)
        for stream in streams
    )
    found = np.frombuffer(output, "<u8").reshape(-1, 3)
    return found[runs.start % _KEYS_PER_STREAM :][: len(runs)].astype(np.uint64)


def density(share: Fraction) -> int:
    """In 64ths, the chance that a subject starts in the first arm, before the count is mended."""
    return min(63, max(1, math.floor(share * 2**DENSITY_BITS + Fraction(1, 2))))


def starts(share: Fraction) -> int:
    """How many starts a candidate tries. Where they are cheap, the nearest saves much mending."""
    return 3 if density(share) == 32 else 1


def chance_of_larger_count(
    share: Fraction, sizes: Sequence[int], enrolled: ArrayLike, treated: ArrayLike
) -> Floats:
    """The chance that each group takes ⌈ω·n⌉ and not ⌊ω·n⌋: odds of 9^D·f/(1 − f)."""
    fraction = np.array([float(share * size % 1) for size in sizes])
    deficit = float(share) * np.asarray(enrolled) - np.asarray(treated, dtype=np.float64)
    tilted = fraction * 9.0 ** np.clip(deficit, -300, 300)
    chance: Floats = np.ascontiguousarray(tilted / (tilted + 1 - fraction))
    return chance
