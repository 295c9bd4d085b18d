"""How many allocations a cohort has, and so how many draws it may make (docs/algorithm.md §4).

Throughout, `ways` is A_k: the number of ways to allocate a cohort.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

CAP_PER_BUDGET = 10

MOST_WAYS = 2**80
"""Counting stops here, since no rule can tell this many allocations from infinitely many."""


@dataclass(frozen=True)
class Allowance:
    """The draws that one cohort may make."""

    budget: int
    """s_k: about one candidate in this many is acceptable."""
    cap: int
    """c_k: after this many draws, the best so far is taken."""


ONE_DRAW = Allowance(budget=1, cap=1)


@lru_cache(maxsize=1024)
def possible_allocations(size: int, share: Fraction) -> int:
    """The ways to allocate a group, over both counts when ω·n is not a whole number."""
    counts = {math.floor(share * size), math.ceil(share * size)}
    ways = sum(math.comb(size, count) for count in counts)
    return min(MOST_WAYS, ways)


def capped(budget: int, ways: int) -> Allowance:
    """A budget with its cap, both held to a quarter of the cohort's allocations.

    A small cohort that could look at most of its allocations would always pick the same one.
    """
    most_draws = max(2, ways // 4)
    cap = min(CAP_PER_BUDGET * budget, most_draws)
    return Allowance(budget=min(budget, cap), cap=cap)


def swap_allowance(size: int, share: Fraction, ways: int) -> Allowance:
    """A swap looks at n_T·n_C other allocations. Like draws, these must be few among them all."""
    looked_at = int(share * (1 - share) * size**2) + 1
    if looked_at > ways // 4:
        return ONE_DRAW
    return Allowance(budget=looked_at, cap=size)
