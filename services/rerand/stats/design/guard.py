"""The guard that keeps a small trial random: its budgets must leave enough allocations.

docs/algorithm.md §4 has the rules. `known_ways` has A_k of the cohorts that have come. Allocations
that differ only by an exchange of equal slots test alike, so they count as no more than two.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from rerand.stats.design import blind_floor
from rerand.stats.design.allowances import capped
from rerand.stats.design.keys import DesignKeys

_LEAST_FACTOR = Fraction(3, 2)
"""However strict its threshold, a cohort multiplies the trial's allocations by this much."""
_KEPT_BY_TWO_DRAWS = Fraction(3, 4)
"""The better of two draws repeats no more often than a fair draw from this share would."""
_FEWEST_USEFUL = 1000
"""With fewer allocations than this, the test loses more power than any balance gains."""
_ROOT_FACTOR = 10
"""A small trial with A allocations has most power when it keeps about this many times √A."""


@dataclass(frozen=True)
class GuardLimits:
    """What one trial is held to."""

    allocations: int
    """About this many stay acceptable."""
    least_share: int = 1
    """No cohort's share of the budget is lowered below this."""


def guard_for(
    design: DesignKeys, sizes: Sequence[int], known_ways: Sequence[int] = ()
) -> GuardLimits:
    """A `min_allocations` holds as written, but a default may give way in a small trial."""
    wanted = design.balance.min_allocations
    defaults = design.defaults
    if wanted != defaults.min_allocations or not defaults.min_allocations_gives_way:
        return GuardLimits(wanted)

    all_ways = Fraction(1, design.slot_exchanges)
    after_two_draws = all_ways
    for ways in _ways(design, sizes, known_ways):
        all_ways *= ways
        after_two_draws *= _KEPT_BY_TWO_DRAWS * ways
        if all_ways >= wanted**2:
            break  # Further cohorts would change neither answer.

    best_for_its_size = math.isqrt(math.floor(_ROOT_FACTOR**2 * all_ways))
    allocations = min(wanted, max(_FEWEST_USEFUL, best_for_its_size))
    least_share = 2 if after_two_draws >= _FEWEST_USEFUL else 1
    return GuardLimits(allocations, least_share)


def keeps_allocations(
    design: DesignKeys, shares: Sequence[int], sizes: Sequence[int], known_ways: Sequence[int] = ()
) -> bool:
    """Whether the product of max(1.5, A_k/s_k) reaches the guard's number of allocations.

    `shares` are the cohorts' shares of the budget.
    """
    wanted = guard_for(design, sizes, known_ways).allocations
    allocations = Fraction(1, design.slot_exchanges)
    earlier = 0
    for share, size, ways in zip(shares, sizes, _ways(design, sizes, known_ways), strict=True):
        allowance = blind_floor.limit_draws(design, capped(share, ways), size, ways, earlier)
        allocations *= max(_LEAST_FACTOR, Fraction(ways, allowance.budget))
        if allocations >= wanted:
            return True
        earlier += size
    return False


def _ways(design: DesignKeys, sizes: Sequence[int], known_ways: Sequence[int]) -> Iterator[int]:
    """A_k of each cohort: the real one if it has come, and else the expected one."""
    for index, size in enumerate(sizes):
        has_come = index < len(known_ways)
        yield known_ways[index] if has_come else design.possible_allocations(size)
