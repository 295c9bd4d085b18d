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
RANK_TOLERANCE = 1e-7
"""A direction counts if its singular value is above this share of the largest."""

GROUP_STEP = 2**32
"""Between the numbers of one draw's generators, of which it has one for each group."""
SMALL_GROUP = 256
"""Up to this many subjects, one is picked by a few random bits. Past it, by dividing 16 bits."""

_DENSITY_BITS = 6

WHOLE_TRIAL = 0
"""In place of a cohort's number, it gives the key for what is drawn once for the whole trial."""

_KEY_WORDS = 3
_KEYS_PER_HASH = 256
"""Starting SHAKE for one run costs as much as a hundred draws, so runs share its output."""

Reason = Literal["below-threshold", "fallback", "first-draw", "best", "switched", "coin", "in-turn"]
"""Why a draw was taken."""


def keys(seed: bytes, runs: range, cohort: int) -> Words:
    """Three words for each of these consecutive runs. Its draws for the cohort follow from them."""
    prefix = b"rerand/draws/1" + seed + cohort.to_bytes(8, "big")
    first_hash, skipped = divmod(runs.start, _KEYS_PER_HASH)
    last_hash = (runs.stop - 1) // _KEYS_PER_HASH
    output = []
    for number in range(first_hash, last_hash + 1):
        shake = hashlib.shake_256(prefix + number.to_bytes(8, "big"))
        output.append(shake.digest(8 * _KEY_WORDS * _KEYS_PER_HASH))
    all_keys = np.frombuffer(b"".join(output), "<u8").reshape(-1, _KEY_WORDS)
    return all_keys[skipped : skipped + len(runs)].astype(np.uint64)


def density(share: Fraction) -> int:
    """In 64ths, the chance that a subject starts in the first arm, before the count is set."""
    nearest = math.floor(share * 2**_DENSITY_BITS + Fraction(1, 2))
    return min(63, max(1, nearest))


def density_digits(share: Fraction) -> str:
    """The binary digits of that chance, without trailing zeros."""
    return f"{density(share):0{_DENSITY_BITS}b}".rstrip("0")


def starts(share: Fraction) -> int:
    """How many starts a candidate tries. At ½ they are cheap, and the nearest needs few moves."""
    return 3 if density(share) == 32 else 1


def chance_of_larger_count(
    share: Fraction, sizes: Sequence[int], enrolled: ArrayLike, treated: ArrayLike
) -> Floats:
    """The chance that each group takes ⌈ω·n⌉ and not ⌊ω·n⌋: odds of 9^D·f/(1 − f).

    f is the fractional part of ω·n, and D is how far the first arm is behind in the stratum.
    """
    fraction = np.array([float(share * size % 1) for size in sizes])
    deficit = float(share) * np.asarray(enrolled) - np.asarray(treated, dtype=np.float64)
    tilted = fraction * 9.0 ** np.clip(deficit, -300, 300)
    chance: Floats = np.ascontiguousarray(tilted / (tilted + 1 - fraction))
    return chance
