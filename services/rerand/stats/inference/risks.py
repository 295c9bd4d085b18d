"""The score interval for a difference in risks (Miettinen and Nurminen).

Wald's takes its variance from the observed risks, which with few events is far too small at the
end that a margin is held against. This takes it from the risks that each end would imply.
Every pair here is of the second arm and then the first.
"""

import math

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats


def variance_at(difference: float, risks: Floats, sizes: Floats) -> float:
    """Of the observed difference, at the likeliest risks that differ by this much."""
    (p0, p1), (n0, n1) = risks.tolist(), sizes.tolist()
    low, high = max(0.0, -difference), min(1.0, 1 - difference)
    # The likelihood is concave. Bisection keeps the digits that its cubic's formula would lose.
    for _ in range(52):
        second = (low + high) / 2
        first = second + difference
        slope = n0 * (p0 - second) * first * (1 - first) + n1 * (p1 - first) * second * (1 - second)
        low, high = (second, high) if slope > 0 else (low, second)
    return max(0.0, float(second * (1 - second) / n0 + first * (1 - first) / n1))


def score_interval(risks: Floats, sizes: Floats, critical: float) -> tuple[float, float]:
    """The differences that lie within `critical` of their own standard errors of the observed."""
    observed, total = float(risks[1] - risks[0]), float(sizes.sum())

    def excess(difference: float) -> float:
        error = math.sqrt(variance_at(difference, risks, sizes) * total / (total - 1))
        return abs(difference - observed) - critical * error

    def end(side: int) -> float:
        near = observed + side * 1e-12
        if abs(near) >= 1 or excess(near) >= 0:
            return observed
        return side if excess(side) <= 0 else float(brentq(excess, near, side, xtol=1e-14))

    return float(end(-1)), float(end(1))


def unbiased_variance(risks: Floats, sizes: Floats) -> float:
    """Neyman's, of the observed difference under no balancing."""
    return float((risks * (1 - risks) / np.maximum(1, sizes - 1)).sum())
