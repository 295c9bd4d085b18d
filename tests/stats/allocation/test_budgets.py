import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rerand.stats import plan
from rerand.stats.allocation.budgets import Budgets
from rerand.stats.design.allowances import Allowance
from rerand.stats.planning.promises import closing_warnings, expected_distance
from tests.support.data import numeric_design

# Zhou et al., Tables B1, B2 and B4: sizes, p, their split of 2,000, and their ideal E(M_K).
PAPER = [
    ([100] * 5, 5, [10, 12, 22, 120, 1836], 0.0254),
    ([548], 12, [2000], 1.627),
    ([184, 182, 182], 12, [62, 284, 1654], 0.723),
    ([220, 220, 108], 12, [94, 472, 1434], 0.536),
    ([110] * 4 + [108], 12, [10, 19, 56, 272, 1643], 0.453),
    ([56] * 4 + [54] * 6, 12, [10] * 5 + [12, 19, 55, 264, 1600], 0.232),
]


def allowance(design, sizes):
    budgets = Budgets()
    return [budgets.allow(design, n, design.possible_allocations(n)) for n in sizes][-1]


@pytest.mark.parametrize(("sizes", "width", "theirs", "ideal"), PAPER)
def test_the_optimal_split_balances_as_well_as_the_papers(sizes, width, theirs, ideal):
    ours = plan(numeric_design(sizes, width, budget=2000))
    assert sum(ours.budgets) == 2000
    assert expected_distance(width, sizes, theirs) == pytest.approx(ideal, rel=0.005)
    assert ours.expected_distance == pytest.approx(ideal, rel=0.01)


def test_the_optimal_split_follows_proposition_2():
    sizes, p = [300, 100, 200], 10
    s = plan(numeric_design(sizes, p, budget=10**6)).budgets
    constant = 2 * p * math.gamma(p / 2 + 1) ** (2 / p) / (p + 2)
    for k in (1, 2):
        formula = (constant * sizes[k - 1] * s[k] / (p * sizes[k])) ** (p / (p + 2))
        assert s[k - 1] == pytest.approx(formula, abs=1)


@pytest.mark.parametrize(("budget", "floor"), [(2000, 10), (100, 5), (20, 1)])
def test_early_cohorts_get_the_floor(budget, floor):
    assert plan(numeric_design([50] * 10, 2, budget=budget)).budgets[0] == floor


def test_uniform_and_listed():
    assert plan(numeric_design([50] * 3, 2, budget=100, schedule="uniform")).budgets == [33, 33, 34]
    assert plan(numeric_design([50] * 3, 2, schedule=[7, 1, 90])).budgets == [7, 1, 90]


def test_real_sizes_are_put_into_the_plan():
    design = numeric_design([50] * 4, 5)
    replanned = plan(numeric_design([80, 30, 50, 50], 5)).budgets
    assert allowance(design, [80, 30]).budget == replanned[1] != plan(design).budgets[1]


def test_a_cohort_past_the_plan_gets_the_last_budget_and_its_own_cap():
    design = numeric_design([50, 50], 5, schedule=[10, 900])
    assert allowance(design, [50, 50, 70, 40]) == Allowance(900, 9000)
    assert allowance(design, [50, 50, 6]) == Allowance(5, 5)


@pytest.mark.parametrize(("size", "cap"), [(1, 2), (2, 2), (5, 5), (8, 17), (9, 63), (30, 1000)])
def test_small_cohorts_are_capped(size, cap):
    design = numeric_design([40, size], 2, schedule=[10, 100])
    assert allowance(design, [40, size]) == Allowance(min(100, cap), cap)


def test_a_small_trial_keeps_enough_allocations_and_no_more_is_given_up():
    assert plan(numeric_design([20], 5)).budgets == [math.comb(20, 10) // 1000]
    assert plan(numeric_design([20], 5, min_allocations=1)).budgets == [10_000]
    assert allowance(numeric_design([100], 5, schedule=[5000]), [20]).budget == 184


@given(st.lists(st.integers(1, 24), min_size=1, max_size=6), st.integers(12, 10**5))
def test_the_guard_holds_for_any_plan(sizes, budget):
    budgets = plan(numeric_design(sizes, 3, budget=budget)).budgets
    possible = [math.comb(n, n // 2) * (1 + n % 2) for n in sizes]
    product = math.prod(max(1.5, a / s) for a, s in zip(possible, budgets, strict=True))
    assert product >= 1000 - 1e-9 or set(budgets) == {1}
    assert min(budgets) >= 1
    assert sum(budgets) <= budget


def test_closing_early_reports_the_balance_lost():
    design = numeric_design([100] * 5, 5, schedule=[10, 12, 22, 120, 1836])
    (warning,) = closing_warnings(design, [100] * 2, [10, 12])
    assert "2 of 5" in warning
    assert "against 0.025" in warning
    assert closing_warnings(design, [100] * 5, plan(design).budgets) == []
