"""The floor under each cohort of a blinded trial, which limits what one known arm tells.

Given one arm, the best guess at a cohort-mate's is to be at most 10 points better, on average, than
under complete randomization. Whatever the threshold, no allocation gets likelier by more than the
number of draws, so it is the cap that is limited (docs/algorithm.md §4). The constants come from
benchmarks/blind_floor.py.
"""

import math

from rerand.stats.design.allowances import ONE_DRAW, Allowance
from rerand.stats.design.keys import DesignKeys

_COUNTS_DECIDE = 4
"""Up to this size, at equal slots, a second draw adds little to what the counts give away."""
_MANY_WAYS = 10_000
"""A cohort with this many allocations may draw twice as often."""
_DIVIDED_WAYS = 4
"""Strata and pairs count as dividing a cohort's allocations by this much."""
_SPARE_SUBJECTS = 10
"""To swap, a cohort needs this many subjects beyond one for each coded covariate and stratum."""
_SUBJECTS_PER_SWAP = 10


def applies(design: DesignKeys) -> bool:
    return design.blinded and design.defaults.floors_blinded_cohorts


def limit_draws(
    design: DesignKeys, offered: Allowance, size: int, ways: int, earlier: int
) -> Allowance:
    """The allowance within the floor, for a cohort that joins `earlier` subjects."""
    if not applies(design) or size == 1:
        return offered
    cap = _most_draws(design, size, ways, earlier)
    if offered.cap <= cap:
        return offered
    # With a threshold, a budget as high as the cap would end a third of the cohorts in a fallback.
    most_budget = 1 + cap // 2 if design.has_threshold else cap
    return Allowance(budget=min(offered.budget, most_budget), cap=cap)


def limit_swaps(design: DesignKeys, offered: Allowance, size: int) -> Allowance:
    """The same for `pair-switching`. Its first draw is the random start, and each other a swap."""
    if not applies(design):
        return offered
    if size < least_size_to_swap(design):
        return ONE_DRAW
    most_swaps = size // _SUBJECTS_PER_SWAP
    return Allowance(budget=offered.budget, cap=min(offered.cap, 1 + most_swaps))


def least_size_to_swap(design: DesignKeys) -> int:
    return _directions(design) + design.most_strata + _SPARE_SUBJECTS


def _most_draws(design: DesignKeys, size: int, ways: int, earlier: int) -> int:
    """d times the fourth root of the allocations.

    A cohort gives most away when balancing pushes it along just a few directions: those of the
    covariates, or the few that they leave free. d is the smaller of those two numbers. Where as
    many subjects came before, their arms, which nobody knows, free more directions.
    """
    least = 1
    if design.balance.strata or design.method.makes_pairs:
        # Complete randomization leaves their arms unrelated, so any relation is a gain.
        ways = max(1, ways // _DIVIDED_WAYS)
    elif size <= _COUNTS_DECIDE and design.has_equal_slots:
        least = 2

    # Many slots have more allocations than the subjects have directions.
    all_directions = min(ways.bit_length(), size) - 1
    balanced = _directions(design)
    free = all_directions - balanced
    if earlier >= size:
        free = min(all_directions // 2, free + earlier)
    factor = max(1, min(balanced, free))
    if ways >= _MANY_WAYS:
        factor *= 2
    fourth_root = math.isqrt(math.isqrt(ways))
    return max(least, factor * fourth_root)


def _directions(design: DesignKeys) -> int:
    """How many the distance can balance."""
    if design.balance.distance == "per-stratum":
        return design.width * design.most_strata
    return design.width
