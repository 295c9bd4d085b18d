"""The power that a small or correlated reference set costs: Krieger et al., (10) and (11)."""

import math

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from rerand.stats.arrays import Floats

CHOICES = (199, 499, 999, 1_999, 4_999, 9_999, 19_999, 49_999, 99_999)
TOLERATED = 0.001
"""The power that a recommended B may lose."""

_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def reference_power(
    power: float, tail: float, replicates: int | None = None, correlation: float = 0
) -> float:
    """What is left of the power of a one-sided test of level `tail`.

    Args:
        power: With endlessly many, uncorrelated runs. It fixes Krieger's γ.
        tail: Half of alpha, for a two-sided test.
        replicates: B, which with the real trial makes their 2R. None gives the limit, (10).
        correlation: ρ, the absolute correlation of two allocations.
    """
    drift = float(ndtri(1 - tail) + ndtri(np.clip(power, 1e-300, 1 - 1e-16)))
    if replicates is None:
        return float(_limit(drift, np.array([2 * tail]), correlation)[0])
    # A binomial distribution function is a beta tail. So (11) is the mean of (10) over a level
    # with that beta law, which stays smooth however large R is.
    pairs, beaten = (replicates + 1) / 2, math.floor(tail * (replicates + 1) + 1e-9)
    if beaten < 1:
        return 0.0
    levels = betaincinv(beaten, max(pairs - beaten, 1e-9), ndtr(_SCORES))
    return float(_WEIGHTS @ _limit(drift, levels, correlation))


def recommended_replicates(power: float, tail: float, correlation: float = 0) -> int:
    """The least usual B that loses at most a tenth of a point against an endless reference set."""
    enough = reference_power(power, tail, None, correlation) - TOLERATED
    usable = (b for b in CHOICES if tail * (b + 1) >= 20)  # or the p-value itself is too coarse
    fitting = (b for b in usable if reference_power(power, tail, b, correlation) >= enough)
    return next(fitting, CHOICES[-1])


def usual_correlation(free: float) -> float:
    """The mean absolute correlation of two allocations that vary in this many directions."""
    return math.sqrt(2 / (math.pi * max(1, free)))


def _limit(drift: float, levels: Floats, correlation: float) -> Floats:
    """(10) for each value of 2α, with q(z) from (9) by bisection."""
    shared, own = math.sqrt(correlation) * _SCORES, math.sqrt(1 - correlation)
    levels = np.clip(levels, 1e-300, 1)[:, None]
    centres = np.abs(shared + correlation * drift) / own
    low, high = np.maximum(0, centres - ndtri(levels)), centres - ndtri(levels / 2)
    for _ in range(50 if correlation else 0):
        middle = (low + high) / 2
        short = ndtr(centres - middle) + ndtr(-centres - middle) > levels
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    powers: Floats = ndtr((drift + shared) / own - high) @ _WEIGHTS
    return powers
