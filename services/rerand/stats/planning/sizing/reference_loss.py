"""The power that a small or correlated reference set costs: Krieger et al., (10) and (11)."""

import math

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from rerand.stats.arrays import Floats

_USUAL_REPLICATES = (199, 499, 999, 1_999, 4_999, 9_999, 19_999, 49_999, 99_999)
_TOLERATED_LOSS = 0.001
"""The power that a recommended B may lose."""
_FEWEST_IN_TAIL = 20
"""With fewer runs in the rejecting tail, the p-value itself is too coarse."""

# These are the points and weights for a mean over a standard normal variable.
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def reference_power(
    power: float, tail: float, replicates: int | None = None, correlation: float = 0
) -> float:
    """What is left of the power of a one-sided test.

    Parameters
    ----------
    power
        The power with endlessly many, uncorrelated runs. It fixes Krieger's γ.
    tail
        The level of the test. For a two-sided test it is half of alpha.
    replicates
        B, which with the real trial makes their 2R. None gives the limit, (10).
    correlation
        ρ, the absolute correlation of two allocations.
    """
    drift = float(ndtri(1 - tail) + ndtri(np.clip(power, 1e-300, 1 - 1e-16)))
    if replicates is None:
        return float(_limit(drift, np.array([2 * tail]), correlation)[0])

    # A binomial distribution function is a beta tail. So (11) is the mean of (10) over a level
    # with that beta distribution, which stays smooth however large R is.
    pairs = (replicates + 1) / 2
    in_tail = math.floor(tail * (replicates + 1) + 1e-9)
    if in_tail < 1:
        return 0.0
    levels = betaincinv(in_tail, max(pairs - in_tail, 1e-9), ndtr(_SCORES))
    return float(_WEIGHTS @ _limit(drift, levels, correlation))


def recommended_replicates(power: float, tail: float, correlation: float = 0) -> int:
    """The least usual B that loses at most a tenth of a point against an endless reference set."""
    enough = reference_power(power, tail, None, correlation) - _TOLERATED_LOSS
    for replicates in _USUAL_REPLICATES:
        if tail * (replicates + 1) < _FEWEST_IN_TAIL:
            continue
        if reference_power(power, tail, replicates, correlation) >= enough:
            return replicates
    return _USUAL_REPLICATES[-1]


def usual_correlation(directions: float) -> float:
    """The mean absolute correlation of two allocations that vary in this many directions."""
    return math.sqrt(2 / (math.pi * max(1, directions)))


def _limit(drift: float, levels: Floats, correlation: float) -> Floats:
    """(10) for each value of 2α, with q(z) from (9) by bisection."""
    shared_noise = math.sqrt(correlation) * _SCORES
    own_spread = math.sqrt(1 - correlation)
    levels = np.clip(levels, 1e-300, 1)[:, None]
    centres = np.abs(shared_noise + correlation * drift) / own_spread

    # With no correlation, the upper bound is already the answer.
    low = np.maximum(0, centres - ndtri(levels))
    high = centres - ndtri(levels / 2)
    for _ in range(50 if correlation else 0):
        middle = (low + high) / 2
        too_low = ndtr(centres - middle) + ndtr(-centres - middle) > levels
        low = np.where(too_low, middle, low)
        high = np.where(too_low, high, middle)
    powers: Floats = ndtr((drift + shared_noise) / own_spread - high) @ _WEIGHTS
    return powers
