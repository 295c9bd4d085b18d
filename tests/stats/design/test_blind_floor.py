"""In a blinded edition 2 trial, one known arm adds at most 10 points to a guess at another."""

from itertools import combinations

import numpy as np
import pytest

from rerand.stats import Design, plan, simulate
from rerand.stats.planning.disclosure.measure import of_runs
from rerand.stats.planning.sizing import assume
from rerand.stats.planning.sizing.sequential import balancing

RUNS = 2000
ERROR = 0.5 / np.sqrt(RUNS)
"""Of one share of right guesses. Their mean over subjects has no larger a standard error."""
MOST_GAIN = 0.1
UNGUARDED = {"schedule": "uniform", "min_allocations": 1}


def design(sizes, width=10, *, blinded=True, edition=2, weight=1, sites=0, **balance):
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(width)]
    if sites:
        levels = [str(site) for site in range(sites)]
        covariates.append({"name": "site", "type": "categorical", "levels": levels})
        balance["strata"] = ["site"]
    return Design.model_validate(
        {
            "name": "blind",
            "edition": edition,
            "blinded": blinded,
            "arms": [{"name": "drug", "weight": weight}, {"name": "placebo"}],
            "planned_cohorts": sizes,
            "covariates": covariates,
            "balance": balance,
        }
    )


def cohorts(trial, sizes):
    random = np.random.default_rng(0)
    made = []
    for size in sizes:
        cohort = {f"x{j}": random.normal(size=size) for j in range(trial.width)}
        cohort["site"] = random.integers(trial.most_strata, size=size).astype(str)
        made.append(cohort)
    return made


def guessed(trial, sizes, **options):
    """In the last of these cohorts. The guesses are learnt and scored on different runs."""
    runs = simulate(trial, cohorts(trial, sizes), runs=RUNS, **options)
    return of_runs(runs.assignments, sizes[-1]).guessed


def by_counts_alone(size):
    """The best guess under complete randomization at 1:1."""
    return 0.5 + 0.5 / (size - 1 + size % 2)


def exact_best_of(draws, x):
    """The best guess at 1:1 when the best of this many draws is taken, from every allocation."""
    size = len(x)
    firsts = np.array(list(combinations(range(size), size // 2)))
    signs = -np.ones((len(firsts), size))
    np.put_along_axis(signs, firsts, 1, axis=1)
    if size % 2 == 0:
        signs = signs[signs[:, 0] == 1]  # Each stands for itself and its mirror image.

    directions = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0]
    ranked = signs[((signs @ directions) ** 2).sum(axis=1).argsort()]
    none_better = (1 - np.arange(len(ranked) + 1) / len(ranked)) ** draws
    correlations = ranked.T * -np.diff(none_better) @ ranked
    return 0.5 + np.abs(correlations)[~np.eye(size, dtype=bool)].mean() / 2


@pytest.mark.parametrize("size", range(3, 15))
def test_a_first_cohort_by_enumeration_for_every_number_of_covariates(size):
    random = np.random.default_rng(size)
    data_sets = 60 if size < 10 else 8
    for width in range(1, size - 1):
        [draws] = plan(design([size], width, method="best-of", **UNGUARDED)).budgets
        assert draws > 1
        guesses = [
            exact_best_of(draws, random.normal(size=(size, width))) for _ in range(data_sets)
        ]
        assert np.mean(guesses) <= by_counts_alone(size) + MOST_GAIN


@pytest.mark.parametrize(
    ("size", "width", "balance"),
    [
        (12, 10, {}),
        (20, 18, {}),
        (20, 18, {"method": "best-of"}),
        (10, 6, {"distance": "euclidean"}),
        (12, 3, {"method": "matched-pairs", "rerandomize": True}),
        (12, 8, {"sites": 2}),
    ],
)
def test_the_floor_holds_where_an_open_trial_tells_much(size, width, balance):
    limit = by_counts_alone(size) + MOST_GAIN
    options = balance | UNGUARDED | {"budget": 1000}
    assert guessed(design([size], width, **options), [size]) <= limit
    assert guessed(design([size], width, blinded=False, **options), [size]) > limit


def test_the_floor_holds_for_a_cohort_that_was_not_planned():
    trial = design([60, 60], **UNGUARDED)
    assert guessed(trial, [12]) <= by_counts_alone(12) + MOST_GAIN


def test_an_amendment_cannot_lift_the_floor():
    before = design([12, 12], 3, **UNGUARDED)
    after = design([12, 12], 3, schedule=[1, 100_000], min_allocations=1)
    runs = simulate(before, cohorts(before, [12, 12]), runs=50, amendments={2: after})
    assert runs.draws.max() == 15  # 3 covariates times ⌊924^¼⌋


def test_three_subjects_at_unequal_arms_get_a_second_draw_only_with_slots():
    """With no slots, a second draw tells which of them is likely to have the smaller arm."""
    assert plan(design([3] * 20, 1, weight=2.1)).caps == [1] * 20
    assert plan(design([3] * 20, 1, weight=2)).caps == [2] * 20


def test_single_arrivals_and_cohorts_of_four_lose_nothing():
    for sizes in ([1] * 60, [4] * 15):
        assert plan(design(sizes)) == plan(design(sizes, blinded=False))


def test_open_trials_and_edition_1_have_no_floor():
    quarter_of_the_allocations = [924 // 4] * 5
    for changes in ({"blinded": False}, {"edition": 1}):
        assert plan(design([12] * 5, **changes, **UNGUARDED)).caps == quarter_of_the_allocations
        assert design([12] * 5, method="pair-switching", **changes)


@pytest.mark.parametrize("sizes", [[12] * 5, [20, 20], [8, 30, 1, 9]])
def test_the_plan_and_the_planner_have_the_budgets_that_the_runs_get(sizes):
    trial = design(sizes)
    real = simulate(trial, cohorts(trial, sizes), runs=1).budgets.tolist()
    assumed = assume(trial, effect=1, sd=1, r2=0.3)
    assert plan(trial).budgets == real
    assert list(balancing(assumed, sum(sizes)).budgets) == real
    assert real != plan(design(sizes, blinded=False)).budgets


def test_only_a_chosen_budget_is_said_to_be_lowered():
    assert plan(design([20] * 6)).warnings == []
    [warning] = plan(design([20] * 6, budget=50_000)).warnings
    assert "lowered from 50,000" in warning
    assert "one known arm" in warning


def test_pair_switching_is_refused_in_small_cohorts():
    with pytest.raises(ValueError, match="pair-switching needs cohorts of 21 or more"):
        design([20] * 5, method="pair-switching")


@pytest.mark.parametrize(("size", "width"), [(12, 1), (21, 10), (40, 29)])
def test_pair_switching_meets_the_floor_in_the_smallest_cohort_that_it_takes(size, width):
    trial = design([size], width, method="pair-switching")
    assert by_counts_alone(size) < guessed(trial, [size]) <= by_counts_alone(size) + MOST_GAIN


def test_pair_switching_leaves_a_smaller_cohort_to_chance():
    trial = design([40, 40], method="pair-switching")
    assert guessed(trial, [12]) == pytest.approx(by_counts_alone(12), abs=2 * ERROR)
    [warning] = plan(design([40, 12], method="pair-switching")).warnings
    assert "fewer than 21 subjects get no swaps" in warning
