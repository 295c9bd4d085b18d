"""From the effects that a statistician lists to the effect of each arm."""

import math
from functools import lru_cache

import numpy as np

from rerand.stats.design.arms import Factor, factorial_contrasts


def listed_counts(arms: int, factors: int) -> tuple[set[int], str]:
    """How many effects a list may have, and that in words."""
    if factors:
        counts = {factors, factors + math.comb(factors, 2), arms - 1}
        order = "A × B" if factors == 2 else "A × B, A × C and B × C, and perhaps A × B × C"
        wanted = (
            f"Give one for all, or the {factors} main effects, which may be followed by {order}"
        )
        return counts, wanted
    if arms == 2:
        return set(), "Two arms have one effect"
    return {arms - 1}, f"Give one for all, or {arms - 1}: one for each arm but the control"


@lru_cache(maxsize=64)
def by_arm(listed: tuple[float, ...] | None, arms: int, factors: int) -> tuple[float, ...]:
    """Each arm less the control, on the scale where effects add. With no list, each effect is 1.

    A factorial lists the values of its contrasts, and any interaction that it leaves out is 0.
    """
    if not factors:
        return (*(listed or (1.0,) * (arms - 1)), 0.0)
    listed = listed or (1.0,) * factors
    values = np.zeros(arms - 1)
    values[: len(listed)] = listed

    contrasts = factorial_contrasts([Factor(name=name) for name in "ABC"[:factors]])
    weights = np.array([contrast.weights for contrast in contrasts])
    # The contrasts are orthogonal, so each adds its own part to the arms' means.
    means = (values / (weights**2).sum(axis=1)) @ weights
    return tuple((means - means[-1]).tolist())
