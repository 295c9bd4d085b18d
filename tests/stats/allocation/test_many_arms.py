"""Allocation to more than two arms: the expected balance, the counts, and closing an arm."""

import math

import numpy as np
import pandas as pd
import pytest

from rerand.stats import Design, plan, simulate
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.allocation.plain import PlainRun
from rerand.stats.allocation.protocol import ignore_draws
from tests.support import data, designs
from tests.support.agreement import assert_agree
from tests.support.data import seed

KINDS = [kind for kind in designs.KINDS if kind not in designs.TWO_ARMS_ONLY]
SCHEDULE = {"schedule": [10, 20, 60, 300]}


def covariates_of(cohorts):
    return np.column_stack([designs.column(cohorts, f"x{j}") for j in range(4)])


@pytest.mark.long
@pytest.mark.parametrize(
    ("weights", "expected", "their_error"),
    [((1, 1, 1), 0.307, 0.002), ((2, 1, 1), 0.305, 0.002), ((1, 1, 1, 1), 0.896, 0.005)],
)
def test_the_expected_final_distance(weights, expected, their_error):
    """The values are from an independent simulation of the same rules."""
    design = designs.design("pooled", [60] * 4, weights=weights, balance=SCHEDULE)
    by_data_set = [
        simulate(design, designs.cohorts([60] * 4, number), runs=30, seed=seed(number))
        for number in range(150)
    ]
    means = [runs.distances[:, -1].mean() for runs in by_data_set]
    error = np.hypot(np.std(means, ddof=1) / np.sqrt(len(means)), their_error)
    assert abs(np.mean(means) - expected) < 4 * error
    assert plan(design).expected_distance == pytest.approx(expected, rel=0.05)

    over_budget = np.mean([runs.draws / runs.budgets for runs in by_data_set], axis=(0, 1))
    print(f"E(M_K) = {np.mean(means):.3f}, joint SE {error:.3f}, draws {over_budget.round(2)}")
    assert ((over_budget > 1) & (over_budget < 1.25)).all()


@pytest.mark.long
def test_the_distance_between_the_four_arms_of_actg175():
    table = pd.read_csv(data.public_file("ACTG175.txt"), sep=" ")
    names = ["age", "wtkg", "karnof", "cd40", "cd80"]
    design = Design(
        name="actg175",
        arms=[{"name": str(arm)} for arm in range(4)],
        planned_cohorts=[len(table)],
        covariates=[{"name": name, "type": "continuous"} for name in names],
        balance={"method": "complete"},
    )
    (cohort,) = designs.coded(design, [table])
    stage = ALGORITHMS[1].new_stages().next(cohort)
    own_arms = table["arms"].to_numpy(np.int8)[None]
    allocation = PlainRun(ALGORITHMS[1]).follow(stage, lambda draws: own_arms, ignore_draws)
    assert allocation.acceptance.distance == pytest.approx(9.247181199, abs=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["strata", "tiers", "intersection", "bounds", "per-stratum"])
@pytest.mark.parametrize("weights", [(1, 1, 1, 1), (5, 3, 2)])
def test_other_thresholds_spend_about_their_budget_also_after_a_closure(kind, weights):
    sizes = [60] * 3
    mapping = designs.mapping(kind, sizes, weights=weights, budget=120)
    mapping["balance"]["schedule"] = "uniform"
    amendments = {3: Design(**designs.with_closed(mapping, 1))}
    over_budget = []
    for number in range(8):
        cohorts = designs.cohorts(sizes, number)
        runs = simulate(Design(**mapping), cohorts, runs=50, amendments=amendments)
        over_budget.append((runs.draws / runs.budgets).mean(axis=0))
    # A threshold is only an approximation. An error in its scale would be off by far more.
    assert np.mean(over_budget, axis=0) == pytest.approx([1.25] * 3, abs=0.65)


@pytest.mark.long
@pytest.mark.parametrize("size", [1, 7])
@pytest.mark.parametrize("weights", [(1, 1, 1), (5, 3, 2), (1,) * 8])
def test_no_arm_strays_far_from_its_share(weights, size):
    sizes = [size] * (84 // size)
    design = designs.design("pooled", sizes, weights=weights, budget=2000)
    arms = simulate(design, designs.cohorts(sizes), runs=200).arms
    counts = np.eye(len(weights))[arms].cumsum(axis=1)[:, size - 1 :: size]
    shares = np.outer(np.cumsum(sizes), weights) / sum(weights)
    assert np.abs(counts - shares).max() < 3.5


def trial_with_closure(kind, weights, closed, sizes=(13, 1, 11, 1, 14)):
    """The design, and its amendments: these arms close in turn, from the third cohort on."""
    mapping = designs.mapping(kind, sizes, weights=weights, edition=2)
    if "block_sizes" in mapping["balance"]:
        mapping["balance"]["block_sizes"] = [sum(weights), 3 * sum(weights)]
    amendments = {
        3 + step: Design(**designs.with_closed(mapping, *closed[: step + 1]))
        for step in range(len(closed))
    }
    return Design(**mapping), amendments


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_closes_arms_and_leaves_the_past_alone(kind):
    design, amendments = trial_with_closure(kind, (1, 2, 1, 1), closed=(2, 0))
    cohorts = designs.cohorts(design.planned_cohorts)
    arms = simulate(design, cohorts, runs=40, amendments=amendments).arms
    assert (arms[:, :14] == simulate(design, cohorts, runs=40).arms[:, :14]).all()
    assert set(arms[:, 14:25].ravel().tolist()) == {0, 1, 3}
    assert set(arms[:, 25:].ravel().tolist()) == {1, 3}

    versions = [design, design, amendments[3], amendments[4], amendments[4]]
    coded = []
    for version, cohort in zip(versions, cohorts, strict=True):
        coded += designs.coded(version, [cohort])
    assert_agree(coded, seed(1), runs=2)


@pytest.mark.long
def test_after_a_closure_the_open_arms_are_balanced_over_all_their_subjects():
    design, amendments = trial_with_closure("pooled", (1, 1, 1, 1), closed=(1,))
    cohorts = designs.cohorts(design.planned_cohorts)
    runs = simulate(design, cohorts, runs=5, amendments=amendments)
    x = covariates_of(cohorts)
    inverse = np.linalg.inv(np.cov(x.T))
    for arms, distance in zip(runs.arms, runs.distances[:, -1], strict=True):
        centre = x[arms != 1].mean(axis=0)
        gaps = {arm: x[arms == arm].mean(axis=0) - centre for arm in (0, 2, 3)}
        terms = [(arms == arm).sum() * gap @ inverse @ gap for arm, gap in gaps.items()]
        assert distance == pytest.approx(sum(terms))


def test_blocks_skip_a_closed_arms_places_and_keep_the_others_ratio():
    sizes = [1] * 17
    mapping = designs.mapping("blocks", sizes, weights=(2, 1, 1))
    mapping["balance"]["block_sizes"] = [4]
    amendments = {6: Design(**designs.with_closed(mapping, 1))}
    runs = simulate(Design(**mapping), designs.cohorts(sizes), runs=3000, amendments=amendments)
    for arms in runs.arms[:50]:
        of_open_arms = arms[arms != 1][:15].reshape(-1, 3)
        assert (np.sort(of_open_arms) == [0, 0, 2]).all()
    chances = (runs.arms[:, 5:] == 0).mean(axis=0)
    assert np.abs(chances - 2 / 3).max() < 4 * np.sqrt(2 / 9 / 3000)


@pytest.mark.parametrize("arm_count", [3, 8])
def test_the_guard_counts_exchanged_arms_as_two_allocations(arm_count):
    size = 16 if arm_count == 8 else 15
    balance = {"min_allocations": 1000, "budget": 10**6}
    design = designs.design("pooled", [size], weights=(1,) * arm_count, balance=balance)
    partitions = design.possible_allocations(size) // math.factorial(arm_count)
    assert plan(design).budgets == [2 * partitions // 1000]
