"""How many draws a cohort may have."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

CAP_PER_BUDGET = 10


COUNTLESS = 2**80
"""More allocations than any rule here can tell from infinitely many."""


@dataclass(frozen=True)
class Allowance:
    budget: int
    """s_k: about one candidate in this many is acceptable."""
    cap: int
    """c_k: after this many draws, the best so far is taken."""


@lru_cache(maxsize=1024)
def possible_allocations(size: int, share: Fraction) -> int:
    """A_k: the ways to allocate a group, over both counts when ω·n is not whole."""
    counts = {math.floor(share * size), math.ceil(share * size)}
    return min(COUNTLESS, sum(math.comb(size, count) for count in counts))


def capped(budget: int, ways: int) -> Allowance:
    """A small cohort that may look at most of its allocations would always pick the same one."""
    cap = min(CAP_PER_BUDGET * budget, max(2, ways // 4))
    return Allowance(min(budget, cap), cap)
