"""The numbers that define the method, shared by the plain and the tuned implementation."""

import hashlib
import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import ncx2

from rerand.stats.arrays import Floats, Words

ALGORITHM = 1
"""The number of the way from seed to assignments that docs/algorithm.md specifies."""

SEED_BYTES = 32
RANK_TOLERANCE = 1e-7
"""A direction counts if its singular value is above this share of the largest."""
TIE_TOLERANCE = 1e-9
"""At the cap, a draw ties with the best if its M is within this share of max(1, best)."""
DENSITY_BITS = 6

Reason = Literal["below-threshold", "fallback", "first-draw"]


def keys(seed: bytes, runs: Iterable[int], cohort: int) -> Words:
    """Three words for each run, from which all its draws for this cohort follow."""
    prefix = b"rerand/draws/1" + seed + cohort.to_bytes(8, "big")
    digests = [hashlib.shake_256(prefix + run.to_bytes(8, "big")).digest(24) for run in runs]
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64).reshape(-1, 3)


def density(share: Fraction) -> int:
    """In 64ths, the chance that a subject starts in the first arm, before the count is mended."""
    return min(63, max(1, math.floor(share * 2**DENSITY_BITS + Fraction(1, 2))))


def chance_of_larger_count(share: Fraction, size: int, enrolled: int, treated: ArrayLike) -> Floats:
    """The chance that a candidate takes ⌈ω·n⌉ and not ⌊ω·n⌋: odds of 9^D·f/(1 − f)."""
    fraction = float(share * size % 1)
    deficit = float(share * enrolled) - np.asarray(treated, dtype=np.float64)
    tilted = fraction * 9.0 ** np.clip(deficit, -300, 300)
    chance: Floats = tilted / (tilted + 1 - fraction)
    return chance


def threshold(rank: int, size: int, enrolled: int, previous: ArrayLike, budget: int) -> Floats:
    """a_k, by Lemma 1 of Zhou et al., for a cohort that joins `enrolled` earlier subjects.

    Infinite when the first draw is to be accepted whatever its distance.
    """
    total = enrolled + size
    previous = np.asarray(previous, dtype=np.float64)
    if budget == 1 or rank in (0, total - 1):
        return np.full(previous.shape, np.inf)
    # Runs often share M_{k-1}, and the quantile costs more than a hundred draws.
    distinct, place = np.unique(previous, return_inverse=True)
    quantiles = ncx2.ppf(1 / budget, rank, np.maximum(0, enrolled / size * distinct))
    thresholds: Floats = size / total * quantiles[place].reshape(previous.shape)
    return thresholds


def reason(distance: float, threshold: float) -> Reason:
    if threshold == math.inf:
        return "first-draw"
    return "below-threshold" if distance < threshold else "fallback"
