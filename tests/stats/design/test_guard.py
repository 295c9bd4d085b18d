"""Edition 2's default `min_allocations` gives way in a small trial, and any other holds."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerand.stats import Design, plan, simulate
from rerand.stats.design.guard import GuardLimits, guard_for
from tests.support import designs


def design(sizes, edition=2, **balance):
    mapping = designs.mapping("pooled", sizes, budget=10_000, edition=edition)
    mapping["balance"] |= balance
    return Design.model_validate(mapping)


def allocations(size):
    return math.comb(size, size // 2) * (1 + size % 2)


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([12], GuardLimits(1000, least_share=1)),  # It has 924 allocations.
        ([20], GuardLimits(4298, least_share=2)),  # 10·√184,756
        ([10, 10], GuardLimits(2520, least_share=2)),
        ([20, 20], GuardLimits(1_000_000, least_share=2)),
        ([1] * 17, GuardLimits(3620, least_share=1)),  # 1.5¹⁷ is 985.
        ([1] * 18, GuardLimits(5120, least_share=2)),
        ([2] * 20_000, GuardLimits(1_000_000, least_share=2)),
    ],
)
def test_what_the_default_holds_a_trial_to(sizes, expected):
    assert guard_for(design(sizes, budget=100_000), sizes) == expected


def test_a_trial_of_twenty_is_still_balanced():
    planned = plan(design([20]))
    assert planned.budgets == [184_756 // 4298]
    [warning] = planned.warnings
    assert "keep about 4,298 allocations" in warning


@pytest.mark.parametrize("floor", [1000, 100_000, 10**7])
@pytest.mark.parametrize("sizes", [[20], [20, 20], [1] * 24])
def test_any_other_number_holds_as_in_edition_1(sizes, floor):
    assert plan(design(sizes, min_allocations=floor)) == plan(
        design(sizes, 1, min_allocations=floor)
    )


def test_in_edition_1_a_million_holds_as_written():
    assert plan(design([20], 1, min_allocations=1_000_000)).budgets == [1]


@pytest.mark.parametrize("sizes", [[1] * 20, [1] * 30, [4] * 5, [4] * 10])
def test_the_smallest_cohorts_keep_their_second_draw(sizes):
    planned = plan(design(sizes))
    assert set(planned.budgets) == {2}
    assert not any("little power" in warning for warning in planned.warnings)


def test_second_draws_leave_as_many_allocations_as_the_guard_counts_on():
    """Two runs agree no more often than two draws from 4.5⁵ allocations would."""
    sizes = [4] * 5
    runs = 3000
    assignments = simulate(design(sizes), designs.cohorts(sizes), runs=runs).assignments
    _, counts = np.unique(assignments, axis=0, return_counts=True)
    repeats = (counts * (counts - 1) / 2).sum()
    most_expected = math.comb(runs, 2) / 4.5**5
    assert repeats <= most_expected + 4 * math.sqrt(most_expected)


def test_the_guard_follows_the_cohorts_that_come():
    """Three cohorts of 8 have fewer than a million allocations in all."""
    runs = simulate(design([20] * 3), designs.cohorts([8] * 3), runs=1)
    assert runs.budgets[-1] > 1


@given(st.lists(st.integers(1, 24), min_size=1, max_size=6))
def test_the_guard_holds_for_any_plan(sizes):
    budgets = plan(design(sizes)).budgets
    possible = [allocations(size) for size in sizes]
    wanted = min(10**6, max(1000, int(10 * math.sqrt(math.prod(possible)))))
    kept = math.prod(max(1.5, a / s) for a, s in zip(possible, budgets, strict=True))
    assert kept >= wanted - 1e-6 or max(budgets) <= 2
    if max(budgets) > 1:
        assert max(kept, math.prod(0.75 * a for a in possible)) >= 1000 - 1e-6


def test_a_listed_schedule_is_refused_with_the_number_that_applies():
    assert plan(design([20], schedule=[42])).budgets == [42]
    assert plan(design([4] * 5, schedule=[1, 2, 2, 2, 2])).budgets == [1, 2, 2, 2, 2]
    with pytest.raises(ValueError, match="fewer than the 4298 possible allocations"):
        design([20], schedule=[43])
    with pytest.raises(ValueError, match="fewer than min_allocations = 1000000 possible"):
        design([20, 20], schedule=[200, 200])
