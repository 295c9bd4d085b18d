"""The score statistics of Miettinen and Nurminen (1985) for two risks, on three scales.

Each takes its variance from the likeliest risks that would have the effect that is tried. At no
effect all three are the same number, so their intervals agree about it.
Every array of two here is of the second arm and then the first.
"""

import math

from rerand.stats.arrays import Floats
from rerand.stats.inference.risks import variance_at


def difference_score(risks: Floats, sizes: Floats, difference: float) -> float:
    observed = float(risks[1] - risks[0])
    return _standardized(observed - difference, variance_at(difference, risks, sizes), sizes)


def ratio_score(risks: Floats, sizes: Floats, log_ratio: float) -> float:
    n0, n1 = sizes.tolist()
    x0, x1 = (risks * sizes).tolist()
    ratio = math.exp(log_ratio)

    # The second arm's likeliest risk is the smaller root of a·p² − b·p + c.
    a = (n0 + n1) * ratio
    b = (n1 + x0) * ratio + x1 + n0
    c = x0 + x1
    second = 2 * c / (b + math.sqrt(max(0.0, b * b - 4 * a * c)))
    first = ratio * second

    variance = first * (1 - first) / n1 + ratio**2 * second * (1 - second) / n0
    return _standardized(x1 / n1 - ratio * x0 / n0, variance, sizes)


def odds_ratio_score(risks: Floats, sizes: Floats, log_ratio: float) -> float:
    n0, n1 = sizes.tolist()
    x0, x1 = (risks * sizes).tolist()
    ratio = math.exp(log_ratio)

    # The second arm's likeliest odds are the positive root of a·o² + b·o − c.
    c = x0 + x1
    a = (n0 + n1 - c) * ratio
    b = (n1 - c) * ratio + n0 - c
    if a <= 0 or c <= 0:
        return 0.0
    root = math.sqrt(b * b + 4 * a * c)
    second_odds = 2 * c / (b + root) if b > 0 else (root - b) / (2 * a)
    first_odds = ratio * second_odds

    first_information = n1 * first_odds / (1 + first_odds) ** 2
    second_information = n0 * second_odds / (1 + second_odds) ** 2
    variance = 1 / (1 / first_information + 1 / second_information)
    return _standardized(x1 - n1 * first_odds / (1 + first_odds), variance, sizes)


def _standardized(excess: float, variance: float, sizes: Floats) -> float:
    """With no variance, any excess is beyond doubt. It stays finite, for a root to be found."""
    total = float(sizes.sum())
    return excess / math.sqrt(max(variance, 1e-30) * total / (total - 1))
