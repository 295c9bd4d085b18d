"""How many allocations a cohort has, and so how many draws it may make (docs/algorithm.md §4).

Throughout, `ways` is A_k: the number of ways to allocate a cohort.
"""

import itertools
import math
from collections.abc import Sequence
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
def possible_allocations(size: int, shares: tuple[Fraction, ...]) -> int:
    """The ways to allocate a group to slots with these shares, over all its possible counts."""
    ways = 0
    for counts in possible_counts(size, shares):
        ways += _multinomial(counts)
        if ways >= MOST_WAYS:
            return MOST_WAYS
    return ways


def possible_counts(size: int, shares: Sequence[Fraction]) -> list[tuple[int, ...]]:
    """Each slot takes its share of the group, rounded down. The places left go to distinct slots.

    The list is in the lexicographic order of those sets of slots.
    """
    least = [math.floor(share * size) for share in shares]
    places_left = size - sum(least)
    may_take_one = [slot for slot, share in enumerate(shares) if share * size % 1]
    possible = []
    for chosen in itertools.combinations(may_take_one, places_left):
        possible.append(tuple(count + (slot in chosen) for slot, count in enumerate(least)))
    return possible


def _multinomial(counts: Sequence[int]) -> int:
    ways = 1
    placed = 0
    for count in counts:
        placed += count
        ways *= math.comb(placed, count)
    return ways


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
