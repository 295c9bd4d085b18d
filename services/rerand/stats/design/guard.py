"""The guard that keeps a small trial random: its budgets must leave enough allocations."""

from collections.abc import Sequence
from fractions import Fraction

from rerand.stats.design.allowances import capped
from rerand.stats.design.keys import DesignKeys

_LEAST_FACTOR = Fraction(3, 2)
"""However strict its threshold, a cohort multiplies the trial's allocations by this much."""


def keeps_allocations(
    design: DesignKeys, shares: Sequence[int], sizes: Sequence[int], known_ways: Sequence[int] = ()
) -> bool:
    """Whether the product of max(1.5, A_k/s_k) reaches `min_allocations`.

    `shares` are the cohorts' shares of the budget. `known_ways` has A_k of those that have come.
    """
    allocations = Fraction(1)
    for index, (share, size) in enumerate(zip(shares, sizes, strict=True)):
        has_come = index < len(known_ways)
        ways = known_ways[index] if has_come else design.possible_allocations(size)
        acceptable = Fraction(ways, capped(share, ways).budget)
        allocations *= max(_LEAST_FACTOR, acceptable)
        if allocations >= design.balance.min_allocations:
            return True
    return False
