"""What one known arm tells about the rest, against enumeration, and when that is warned of."""

from itertools import combinations, permutations

import numpy as np
import pytest

from rerand import limits
from rerand.stats import Design
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.planning import public_runs
from rerand.stats.planning.disclosure import (
    EnrollmentProgress,
    author_warnings,
    cohort_warning,
    design_warnings,
    outlook,
    warnings,
)
from rerand.stats.planning.disclosure.measure import Disclosure, disclosure, of_runs
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.cautions import cautions
from rerand.stats.replay.engine import Engine
from rerand.stats.replay.simulation import replay
from tests.support import designs
from tests.support.many_arms import arms_at

RUNS = 600
ERROR = 0.5 / np.sqrt(RUNS)
"""Of one share of right guesses. Their mean over subjects has no larger a standard error."""


def design(sizes, width=10, weight=1, sites=0, top=None, **balance):
    covariates = [{"name": f"x{j}", "type": "continuous"} for j in range(width)]
    if sites:
        levels = [f"s{j}" for j in range(sites)]
        covariates.append({"name": "site", "type": "categorical", "levels": levels})
        balance["strata"] = ["site"]
    plan = {
        "name": "blind",
        "blinded": True,
        "arms": [{"name": "drug", "weight": weight}, {"name": "placebo"}],
        "planned_cohorts": sizes,
        "covariates": covariates,
        "balance": balance,
        "analysis": {"replicates": 99},
    }
    return Design.model_validate(plan | (top or {}))


def cohort(plan, size, seed=0):
    return CodedCohort(plan, np.random.default_rng(seed).normal(size=(size, plan.width)))


def allocations(size, count):
    return np.array([np.isin(range(size), first) for first in combinations(range(size), count)])


def best_guess(arms, chances):
    """The exact share of right guesses, from every allocation and its chance."""
    shares = []
    for known, guessed in permutations(range(arms.shape[1]), 2):
        joint = np.zeros((1 + arms.max(),) * 2)
        np.add.at(joint, (1 * arms[:, known], 1 * arms[:, guessed]), chances)
        shares.append(joint.max(axis=1).sum())
    return np.mean(shares)


@pytest.mark.parametrize(
    ("size", "weight", "count"), [(2, 1, 1), (4, 1, 2), (12, 1, 6), (3, 2, 2), (6, 2, 4)]
)
def test_complete_randomization_against_enumeration(size, weight, count):
    plan = design([size] * 9, weight=weight, method="complete")
    arms = allocations(size, count)
    exact = best_guess(arms, np.full(len(arms), 1 / len(arms)))
    assert disclosure([cohort(plan, size)], [1]).guessed == pytest.approx(exact, abs=2 * ERROR)


@pytest.mark.parametrize(("size", "width", "draws"), [(8, 3, 3), (8, 3, 17), (12, 10, 231)])
def test_the_best_of_some_draws_against_enumeration(size, width, draws):
    subjects = cohort(design([size] * 9, width, method="best-of"), size)
    x = subjects.coded - subjects.coded.mean(axis=0)
    arms = allocations(size, size // 2)
    splits = arms[arms[:, 0]]  # each stands for itself and its mirror image
    sums = splits @ x
    distances = (sums @ np.linalg.inv(x.T @ x) * sums).sum(axis=1)
    ranked = splits[distances.argsort()]
    none_better = (1 - np.arange(len(ranked) + 1) / len(ranked)) ** draws
    chances = -np.diff(none_better) / 2
    exact = best_guess(np.vstack([ranked, ~ranked]), np.tile(chances, 2))
    assert disclosure([subjects], [draws]).guessed == pytest.approx(exact, abs=2 * ERROR)


@pytest.mark.parametrize("ratio", [(1, 1, 1), (2, 1, 1), (1, 1, 1, 1)])
def test_more_arms_against_enumeration(ratio):
    arms = [{"name": f"arm {index}", "weight": weight} for index, weight in enumerate(ratio)]
    plan = design([sum(ratio)] * 9, top={"arms": arms}, method="complete")
    every = np.array(list(permutations(np.repeat(range(len(ratio)), ratio))))
    exact = best_guess(every, np.full(len(every), 1 / len(every)))
    found = disclosure([cohort(plan, sum(ratio))], [1])
    assert found.guessed == pytest.approx(exact, abs=2 * ERROR)
    assert found.paired == 0


@pytest.mark.long
def test_three_arms_are_warned_of_against_a_third_by_chance():
    arms = [{"name": name} for name in ("low", "high", "placebo")]
    plan = design([6] * 9, 3, top={"arms": arms})
    assert design_warnings(plan, EnrollmentProgress()) == ()
    found = Disclosure(guessed=0.75, at_worst=0.75, paired=0)
    assert warnings._is_too_guessable(plan, found)
    assert "against 33% by chance" in warnings._risk(plan, found, 6)


def test_independent_coins_tell_nothing_however_few_the_runs():
    coins = np.random.default_rng(0).integers(2, size=(100, 40))
    pairs = 40 * 39 / 2
    assert of_runs(coins, 40).guessed == pytest.approx(0.5, abs=4 * 0.05 / np.sqrt(pairs / 2))


@pytest.mark.parametrize(
    ("balance", "usual", "worst"),
    [
        ({"method": "pair-switching"}, 1.0, 1.0),
        ({"schedule": "uniform"}, 0.82, 0.89),  # by enumeration, as the best of 231 draws
        ({"method": "complete"}, 6 / 11, 6 / 11),
    ],
)
def test_a_first_cohort_of_twelve_with_ten_covariates(balance, usual, worst):
    found = outlook.of_submitted(cohort(design([12] * 5, **balance), 12), EnrollmentProgress())
    assert found.guessed == pytest.approx(usual, abs=2 * ERROR)
    assert found.at_worst == pytest.approx(worst, abs=2 * ERROR)


@pytest.mark.parametrize("sizes", [[12] * 8, [1] * 30])
def test_a_late_cohort_agrees_with_a_replay_of_the_whole_trial(sizes):
    plan = design(sizes, width=4, budget=1000)
    progress = EnrollmentProgress(len(sizes) - 1, sum(sizes[:-1]))
    errors = []
    for data_set in range(6):
        cohorts = [cohort(plan, size, (data_set, k)) for k, size in enumerate(sizes)]
        whole = of_runs(replay(cohorts, bytes(range(32)), range(RUNS)).assignments, sizes[-1])
        in_other_units = CodedCohort(plan, 100 + 7 * cohorts[-1].coded)
        errors.append(outlook.of_submitted(in_other_units, progress).guessed - whole.guessed)
    assert np.mean(errors) == pytest.approx(0, abs=1.5 * ERROR)


def test_the_budget_is_the_one_that_the_cohort_would_get():
    plan = design([50, 50])
    cohorts = [cohort(plan, 12, seed) for seed in range(2)]
    real = replay(cohorts, bytes(32), range(1)).budgets
    assert outlook.budgets_for(plan, [12], ()) == [real[0]]
    assert outlook.budgets_for(plan, [12, 12], ())[-1] == real[1]


@pytest.mark.parametrize(
    "plan",
    [
        design([20] * 6),
        design([30], width=2),
        design([12] * 5),
        design([4] * 30),
        design([1] * 120),
        design([20] * 6, weight=9),
        design([20] * 6, width=8, sites=10),
        design([20] * 3, sites=3, distance="per-stratum"),
        design([30] * 4, method="pair-switching"),
        design([12] * 5, method="pair-switching", top={"blinded": False}),
    ],
)
def test_ordinary_and_open_designs_get_no_warning(plan):
    assert design_warnings(plan, EnrollmentProgress()) == ()


@pytest.mark.parametrize(
    ("plan", "risk", "advice"),
    [
        (design([12] * 5, method="pair-switching"), "about 100%", '"rerandomization"'),
        (design([12] * 5, schedule="uniform"), "In cohort 1, of 12", "fewer draws"),
        (design([30, 30, 2, 30]), "In cohort 3, of 2", "larger cohorts."),
        (design([20] * 3, method="matched-pairs"), "at least one other", "makes no pairs"),
        (design([20] * 3, method="pairwise"), "at least one other", "makes no pairs"),
        (design([20] * 3, top={"waiting_list": {"cohort_size": 2}}), "of 2 subjects", "larger"),
        (design([20] * 3, 250, distance="euclidean"), "too large to check", "30 or more"),
    ],
)
def test_a_risky_design_is_told_what_to_change(plan, risk, advice):
    [warning] = design_warnings(plan, EnrollmentProgress())
    assert risk in warning
    assert advice in warning


@pytest.mark.parametrize("kind", designs.KINDS)
def test_every_kind_of_design_is_measured_whatever_the_values(kind):
    plan = designs.design(kind, [16, 16], missing="mean", blinded=True)
    [usual] = designs.coded(plan, designs.cohorts([9]))
    awkward = usual.coded.copy()
    awkward[:, 0] = np.nan
    awkward[:, 1] = 5
    awkward[:, 2] *= 1e99
    identical = np.tile(usual.coded[0], (9, 1))
    for progress in (
        EnrollmentProgress(),
        EnrollmentProgress(cohorts=3, enrolled=10, spent=(4, 4)),
    ):
        for coded in (usual.coded, awkward, identical):
            assert 0.4 < outlook.of_submitted(CodedCohort(plan, coded), progress).guessed <= 1


def test_only_the_cohorts_to_come_are_warned_of():
    plan = design([12] * 5, method="pair-switching")
    assert design_warnings(plan, EnrollmentProgress(cohorts=3, enrolled=36)) == ()
    assert design_warnings(plan, EnrollmentProgress(cohorts=7, enrolled=80)) == ()
    assert cohort_warning(cohort(plan, 12), EnrollmentProgress())
    assert not cohort_warning(cohort(plan, 12), EnrollmentProgress(cohorts=7, enrolled=80))


def test_a_preview_does_not_repeat_the_warning_about_pairs():
    plan = design([20] * 3, method="matched-pairs")
    assert not cohort_warning(cohort(plan, 20), EnrollmentProgress())
    assert cohort_warning(cohort(plan, 2), EnrollmentProgress())


@pytest.mark.parametrize(
    "plan",
    [
        design([1] * limits.PLANNED_COHORTS, limits.CODED_COVARIATES, budget=limits.BUDGET),
        design([limits.COHORT_SUBJECTS] * 10, limits.CODED_COVARIATES),
        design([24] * 2, 2, budget=limits.BUDGET),
    ],
)
def test_the_work_is_bounded_for_the_largest_designs(plan, monkeypatch):
    """In subjects × coded covariates × draws, which is what the kernel's time goes by."""
    work = []

    class Counting(Engine):
        def advance(self, stage):
            most_draws = len(self.runs) * stage.allowance.cap
            work.append(stage.size * max(16, plan.width) * most_draws)
            return super().advance(stage)

    monkeypatch.setattr(public_runs, "Engine", Counting)
    assert design_warnings(plan, EnrollmentProgress()) == ()
    assert 0 < len(work) <= 4 * 3 * 13
    assert sum(work) < 10**11


EDITION_2 = {"edition": 2}


@pytest.mark.parametrize(
    "plan",
    [
        design([12] * 5, schedule="uniform", top=EDITION_2),
        design([20] * 3, 250, distance="euclidean", top=EDITION_2),
    ],
)
def test_a_design_that_the_floor_protects_gets_no_warning(plan):
    assert design_warnings(plan, EnrollmentProgress()) == ()
    assert cohort_warning(cohort(plan, 12), EnrollmentProgress()) is None


@pytest.mark.parametrize(
    "plan",
    [
        design([20] * 3, method="matched-pairs", top=EDITION_2),
        design([20] * 3, method="pairwise", top=EDITION_2),
        design([30, 2, 30], top=EDITION_2),
        design([100] * 3, 250, method="matched-pairs", distance="euclidean", top=EDITION_2),
    ],
)
def test_pairs_warn_whatever_the_floor(plan):
    [warning] = design_warnings(plan, EnrollmentProgress())
    assert "To protect the blind" in warning


@pytest.mark.parametrize(
    ("balance", "is_warned"),
    [
        ({"method": "blocks"}, True),
        ({"method": "blocks", "block_sizes": [2]}, True),
        ({"method": "blocks", "block_sizes": [8, 4]}, True),
        ({"method": "blocks", "block_sizes": [6, 8]}, False),
        ({"method": "blocks", "block_sizes": [5], "weight": 4}, True),
        ({"method": "blocks", "weight": 2}, False),
        ({"method": "big-stick", "max_imbalance": 2}, True),
        ({"method": "big-stick"}, False),
        ({"method": "rerandomization"}, False),
    ],
)
def test_the_author_is_warned_of_small_blocks_and_tight_bounds(balance, is_warned):
    assert bool(author_warnings(design([20] * 3, **balance))) == is_warned
    assert not author_warnings(design([20] * 3, top={"blinded": False}, **balance))


@pytest.mark.parametrize(
    ("method", "key", "values"),
    [
        ("blocks", "block_sizes", ([2], [40])),
        ("big-stick", "max_imbalance", (1, 20)),
        ("pairwise", "q", (0.99, 0.51)),
    ],
)
def test_what_every_member_sees_is_the_same_for_any_concealed_value(method, key, values):
    def shown(value):
        plan = design([4] * 9, 1, method=method, top=EDITION_2, **{key: value})
        previews = [cohort_warning(cohort(plan, size), EnrollmentProgress()) for size in (2, 4)]
        return design_warnings(plan, EnrollmentProgress()), previews

    assert shown(values[0]) == shown(values[1])


@pytest.mark.parametrize(("edition", "blinded"), [(2, True), (2, False), (1, True)])
def test_the_planner_names_the_floor_only_where_it_applies(edition, blinded):
    plan = {"effect": 1, "sd": 2, "covariates": 4, "r2": 0.3, "budget": 5000, "cohorts": 12}
    assumed = Assumptions(**plan, edition=edition, blinded=blinded)
    (lowered,) = (text for text in cautions(assumed, 72, 72, simulated=True) if "draws" in text)
    assert ("one known arm" in lowered) == (edition == 2 and blinded)


@pytest.mark.parametrize(("weights", "is_a_pair"), [((1, 1, 1), True), ((1, 2, 2), False)])
def test_a_cohort_of_two_is_a_pair_only_if_two_slots_are_open(weights, is_a_pair):
    arms = arms_at(*weights)
    arms[0] |= {"closed": True, "closed_on_outcomes": False}
    closed = Design.model_validate(designs.mapping("pooled", [2, 2], arms=arms, edition=2))
    assert warnings._is_in_pairs(closed, 2) == is_a_pair
