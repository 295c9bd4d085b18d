"""The expected imbalance with more than two slots, and once an arm has closed."""

import numpy as np
import pytest

from rerand.stats import Design, plan, simulate
from rerand.stats.design.periods import one_period
from rerand.stats.planning.promises import closing_warnings, expected_for

SCHEDULE = [10, 20, 60, 300]


def design(weights, edition=1, closed=(), **balance):
    arms = [{"name": f"arm {index}", "weight": weight} for index, weight in enumerate(weights)]
    for index in closed:
        arms[index] |= {"closed": True, "closed_on_outcomes": False}
    keys = {
        "name": "arms",
        "edition": edition,
        "arms": arms,
        "planned_cohorts": [60] * 4,
        "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(4)],
        "balance": balance or {"schedule": SCHEDULE},
    }
    return Design.model_validate(keys)


@pytest.mark.parametrize(
    ("weights", "edition", "simulated"),
    [
        ((1, 1, 1), 1, 0.307),
        ((2, 1, 1), 1, 0.305),
        ((2, 1), 2, 0.307),
        ((1, 1, 1, 1), 1, 0.896),
        ((2, 1, 1), 2, 0.896),
    ],
)
def test_the_expected_distance_goes_by_the_slots(weights, edition, simulated):
    """The formula is for large cohorts, where the thresholds are met just as often as planned."""
    assert plan(design(weights, edition)).expected_distance == pytest.approx(simulated, rel=0.04)


@pytest.mark.parametrize(
    ("weights", "edition", "closed", "expected"),
    [((1, 1, 1), 1, (), 8), ((2, 1), 1, (), 4), ((2, 1), 2, (), 8), ((2, 1, 1), 2, (0,), 4)],
)
def test_with_no_balancing_it_is_the_degrees_of_freedom(weights, edition, closed, expected):
    unbalanced = design(weights, edition, closed, method="complete")
    assert plan(unbalanced).expected_distance == pytest.approx(expected)


def test_closing_an_arm_after_the_last_cohort_keeps_the_share_of_imbalance_that_is_left():
    before = design((1, 1, 1, 1))
    after = design((1, 1, 1, 1), closed=(0,))
    among_three = expected_for(after, [60] * 4, SCHEDULE, one_period(before, 240))
    assert among_three / 8 == pytest.approx(plan(before).expected_distance / 12)


@pytest.mark.long
def test_an_arm_that_closes_half_way_against_simulation():
    schedule = [3, 3, 3, 10]
    before = design((2, 1, 1), 2, schedule=schedule)
    after = design((2, 1, 1), 2, closed=(1,), schedule=schedule)
    random = np.random.default_rng(0)
    cohorts = [{f"x{j}": random.normal(size=60) for j in range(4)} for _ in range(4)]
    final = simulate(before, cohorts, runs=400, amendments={3: after}).distances[:, -1]
    expected = expected_for(after, [60] * 4, schedule, one_period(before, 120))
    error = final.std() / np.sqrt(len(final))
    assert final.mean() == pytest.approx(expected, abs=3 * error + 0.03 * expected)


def test_an_early_close_is_set_against_no_balancing_of_the_same_slots():
    (warning,) = closing_warnings(design((1, 1, 1)), [60, 60], SCHEDULE[:2])
    assert "and 8 with no balancing" in warning


def test_equal_arms_are_not_warned_of_as_unequal():
    assert plan(design((1, 1, 1))).warnings == []
