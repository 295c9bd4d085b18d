"""The score interval for a difference in risks (Miettinen and Nurminen).

Wald's takes its variance from the observed risks, which with few events is far too small at the
end that a margin is held against. This takes it from the risks that each end would imply.
Every array of two here is of the second arm and then the first.
"""

import math

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats


def variance_at(difference: float, risks: Floats, sizes: Floats) -> float:
    """The variance of the observed difference, at the likeliest risks that differ by this much."""
    p0, p1 = risks.tolist()
    n0, n1 = sizes.tolist()

    # The likelihood is concave. Bisection keeps the digits that its cubic's formula would lose.
    low = max(0.0, -difference)
    high = min(1.0, 1 - difference)
    for _ in range(52):
        second = (low + high) / 2
        first = second + difference
        slope = n0 * (p0 - second) * first * (1 - first) + n1 * (p1 - first) * second * (1 - second)
        if slope > 0:
            low = second
        else:
            high = second
    variance = second * (1 - second) / n0 + first * (1 - first) / n1
    return max(0.0, float(variance))


def score_interval(risks: Floats, sizes: Floats, critical: float) -> tuple[float, float]:
    """The differences that lie within `critical` of their own standard errors of the observed."""
    observed = float(risks[1] - risks[0])
    total = float(sizes.sum())

    def excess(difference: float) -> float:
        """Positive outside the interval."""
        variance = variance_at(difference, risks, sizes) * total / (total - 1)
        return abs(difference - observed) - critical * math.sqrt(variance)

    def end_towards(limit: float) -> float:
        beside_observed = observed + limit * 1e-12
        if abs(beside_observed) >= 1 or excess(beside_observed) >= 0:
            return observed
        if excess(limit) <= 0:
            return limit
        return float(brentq(excess, beside_observed, limit, xtol=1e-14))

    return end_towards(-1.0), end_towards(1.0)


def unbiased_variance(risks: Floats, sizes: Floats) -> float:
    """Neyman's variance of the observed difference, under no balancing."""
    by_arm = risks * (1 - risks) / np.maximum(1, sizes - 1)
    return float(by_arm.sum())
