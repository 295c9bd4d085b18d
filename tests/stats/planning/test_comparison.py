"""A design beside its rivals, against theory, an independent simulation and the real methods."""

import json
import math

import numpy as np
import pytest
from scipy.stats import nct, t

from rerand.faults import InputError
from rerand.stats import Design, Pilot, forecast
from rerand.stats.planning.forecasting import Study
from rerand.stats.planning.forecasting.batch import run_part
from rerand.stats.planning.forecasting.comparison import compare, compare_sizes, design_of_counts
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.rivals import RIVALS
from rerand.stats.planning.forecasting.summary import summarize
from tests.support import data

COMPLETE, BLOCKS, MINIMIZATION = RIVALS
PLANNED = "As planned"
QUICK = {"batches": 2, "trials": 2, "guesses": False, "remedies": False}
SMALL_BUDGET = {"balance": {"budget": 100}}


def allocated(rival, design, runs=2000, **scenario):
    population = Population(Study.of(design, **scenario), 0)
    return population, RIVALS[rival](population, runs, np.random.default_rng(0))


def within(estimate, expected, slack=0.0):
    return abs(estimate.value - expected) <= 4 * estimate.error + slack


def test_blocks_of_4_are_within_median_splits_of_the_two_best_covariates():
    design = design_of_counts([400], 4)
    population, runs = allocated(BLOCKS, design, predictors={"x1": 1, "x2": -3, "x4": 2})
    upper = population.coded > np.median(population.coded, axis=0)
    stratum = runs.assignments[:, upper[:, 1] & upper[:, 3]]
    assert (stratum[:, :40].reshape(-1, 4).sum(axis=1) == 2).all()
    assert runs.guessed == pytest.approx(17 / 24, abs=0.005)  # Blackwell and Hodges's 0.7083


def test_blocks_take_the_designs_strata_and_twice_its_ratio():
    arms = [{"name": "a", "weight": 2}, {"name": "b"}]
    design = Design.model_validate(
        data.design(arms=arms, planned_cohorts=[60], balance={"strata": ["sex"]})
    )
    population, runs = allocated(BLOCKS, design)
    (sex,) = design.column_indices(design.stratified)
    stratum = runs.assignments[:, population.coded[:, sex] == 1]
    assert (stratum[:, :12].reshape(-1, 6).sum(axis=1) == 4).all()
    assert len(np.unique(stratum[:, :3].sum(axis=1))) > 1


@pytest.mark.parametrize("rival", RIVALS)
def test_every_subject_has_the_stated_chance(rival):
    _, runs = allocated(rival, design_of_counts([30], 3, share=2 / 3), runs=4000)
    assert runs.assignments.mean(axis=0) == pytest.approx(2 / 3, abs=4 * math.sqrt(2 / 9 / 4000))


def test_minimization_takes_the_designs_cuts_and_ignores_what_is_not_balanced():
    covariates = [
        {"name": "age", "type": "continuous", "cuts": [70]},
        {"name": "other", "type": "continuous", "balance": False},
    ]
    design = Design.model_validate(data.design(covariates=covariates, planned_cohorts=[40]))
    ages = [75, 20, 80, *range(21, 58)]
    pilot = Pilot.of(design, {"age": ages, "other": [*range(40)]})
    _, runs = allocated(MINIMIZATION, design, pilot=pilot)
    first, young, second = runs.assignments[:, :3].T
    assert (first != second).mean() == pytest.approx(0.8, abs=4 * math.sqrt(0.16 / 2000))
    assert (first != young).mean() == pytest.approx(0.5, abs=4 * math.sqrt(0.25 / 2000))


def test_with_no_use_for_covariates_the_power_is_the_t_tests():
    design = design_of_counts([40], 1, balance={"method": "complete"})
    effects = [0.0, 0.5]
    found = compare(
        design,
        effect=0.9,
        effects=effects,
        sd=1,
        statistic="studentized",
        only=[PLANNED],
        guesses=False,
    )
    critical = t.isf(0.025, 38)
    for effect, power in zip(found.effects, found.named(PLANNED).powers, strict=True):
        shift = effect * math.sqrt(10)
        assert within(power, nct.sf(critical, 38, shift) + nct.cdf(-critical, 38, shift))


@pytest.mark.long
def test_the_figures_of_an_independent_simulation():
    """120 subjects, 12 covariates and R² = 0.7. Its tests had 399 runs, which cost a point."""
    design = design_of_counts([20] * 6, 12, edition=1)
    effect = 2.8016 * 2 * math.sqrt(0.3 / 120)
    found = compare(design, effect=effect, sd=1, r2=0.7, remedies=False, batches=6)
    expected = {
        PLANNED: (0.76, 0.27, 0.65),
        COMPLETE: (0.75, 11.9, 0.50),
        BLOCKS: (0.74, 10.8, 0.70),
        MINIMIZATION: (0.77, 5.6, 0.79),
    }
    for name, (power, distance, guessed) in expected.items():
        own = found.named(name)
        assert within(own.power, power, slack=0.01)
        assert within(own.mahalanobis, distance, slack=0.02 * distance)
        assert within(own.predictability, guessed, slack=0.01)


@pytest.mark.parametrize(
    "outcome",
    [
        {"effect": 0.5, "sd": 1, "r2": 0.6, "dropout": 0.1},
        {"effect": 0.35, "risk": 0.3, "r2": 0.4},
        {"effect": 0.4, "event_rate": 0.7, "r2": 0.4},
    ],
)
@pytest.mark.long
def test_the_power_is_that_of_the_real_test_one_trial_at_a_time(outcome):
    design = design_of_counts([20, 20], 5, analysis={"replicates": 199}, **SMALL_BUDGET)
    (real,) = forecast(design, trials=240, batches=4, compare=False, **outcome).designs
    found = compare(design, only=[PLANNED], guesses=False, batches=4, **outcome).named(PLANNED)
    error = math.hypot(real.power.error, found.power.error)
    assert found.power.value == pytest.approx(real.power.value, abs=3 * error)


@pytest.mark.parametrize(
    ("changes", "outcome"),
    [
        ({}, {"effect": 0, "sd": 1}),
        ({}, {"effect": 0, "risk": 0.3}),
        ({}, {"effect": 1, "event_rate": 0.7}),
        ({"clusters": {}}, {"effect": 0, "risk": 0.3, "cluster_size": 8, "icc": 0.5}),
    ],
)
def test_every_design_holds_its_level(changes, outcome):
    design = design_of_counts([16, 16], 2, **SMALL_BUDGET, **changes)
    found = compare(design, r2=0.3, dropout=0.1, **outcome, **QUICK)
    error = math.sqrt(0.05 * 0.95 / found.trials)
    for each in found.designs:
        assert each.power.value == pytest.approx(0.05, abs=4 * error)


def test_a_design_is_tested_on_its_adjustment_set_and_balanced_on_the_rest():
    def planned(adjust_for):
        covariates = [
            {"name": "noise", "type": "continuous"},
            {"name": "baseline", "type": "continuous", "balance": False},
        ]
        outcomes = [{"name": "y", "type": "continuous", "adjust_for": adjust_for}]
        keys = data.design(covariates=covariates, outcomes=outcomes, planned_cohorts=[40])
        design = Design.model_validate(keys | {"edition": 2} | SMALL_BUDGET)
        return compare(design, effect=0.45, sd=1, r2=0.8, predictors={"baseline": 1}, **QUICK)

    adjusted = planned(["baseline"])
    unadjusted = planned(["noise"])
    assert adjusted.named(PLANNED).power.value > 0.75 > 0.4 > unadjusted.named(PLANNED).power.value
    assert unadjusted.named(COMPLETE).power.value > 0.75
    assert adjusted.named(PLANNED).mahalanobis.value < 0.01
    assert adjusted.named(COMPLETE).mahalanobis.value == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("balance", "guessed"),
    [
        ({"method": "blocks", "block_sizes": [4]}, 17 / 24),
        ({"method": "big-stick", "max_imbalance": 2}, 0.625),
        ({"method": "minimization"}, 0.72),
    ],
)
def test_a_design_that_takes_subjects_in_turn(balance, guessed):
    covariates = [{"name": "age", "type": "continuous", "cuts": [50, 65]}]
    keys = data.design(covariates=covariates, planned_cohorts=[1] * 24, edition=2)
    design = Design.model_validate(keys | {"balance": balance})
    found = compare(design, batches=4, only=[PLANNED, MINIMIZATION])
    planned = found.named(PLANNED)
    assert within(planned.predictability, guessed, slack=0.02)

    # On one covariate, the rival is the same method. Synthetic ages must straddle the cuts.
    if balance["method"] == "minimization":
        assert within(planned.mahalanobis, found.named(MINIMIZATION).mahalanobis.value, slack=0.1)
        assert planned.mahalanobis.value < 0.75


def test_a_design_does_not_depend_on_the_others_and_shares_their_luck():
    design = design_of_counts([20, 20], 2, **SMALL_BUDGET)
    given = {"effect": 0.6, "sd": 1, "r2": 0.5} | QUICK
    together = compare(design, others={"twin": design}, **given)
    (alone,) = compare_sizes(design, [40], only=[BLOCKS], **given)
    assert alone.named(BLOCKS).power == together.named(BLOCKS).power
    assert together.named("twin").shortfall.value == 0
    assert together.named("twin").subjects.value == pytest.approx(40)


@pytest.mark.long
def test_a_rival_with_the_subjects_that_it_needs_has_the_planned_power():
    design = design_of_counts([20, 20], 12, **SMALL_BUDGET)
    given = {"effect": 0.5, "sd": 1, "r2": 0.7, "guesses": False}
    found = compare(design, only=[PLANNED, COMPLETE], **given)
    needed = round(found.named(COMPLETE).subjects.value)
    larger = compare(design, n=needed, only=[COMPLETE], **given)
    assert needed > 43
    assert within(larger.named(COMPLETE).power, found.named(PLANNED).power.value, slack=0.01)


def test_a_simulation_that_an_earlier_release_began_ends_without_rivals():
    study = Study.of(design_of_counts([10], 1, edition=1, **SMALL_BUDGET), batches=2, runs=10)
    tallies = [run_part(study, part) for part in range(len(study.parts))]
    assert len(summarize(study, tallies).rivals.rivals) == 3
    del tallies[0]["contest"]
    assert summarize(study, tallies).rivals is None


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"n": 40_000}, "n"),
        ({"sd": None, "risk": 0.5, "effect": 0.1, "effects": [0.6]}, "effect"),
        ({"others": {BLOCKS: design_of_counts([20, 20], 2)}}, "others"),
    ],
)
def test_an_impossible_comparison_is_named(changes, named):
    with pytest.raises(InputError) as refused:
        compare(design_of_counts([20, 20], 2), **{"effect": 1, "sd": 1} | changes)
    assert [fault.column for fault in refused.value.faults] == [named]


def test_single_arrivals_stay_single_in_a_larger_trial():
    assert Study.of(design_of_counts([1] * 10, 2), n=30).sizes[PLANNED] == (1,) * 30


@pytest.mark.parametrize(
    "changes",
    [
        {
            "covariates": [{"name": "age", "type": "continuous", "balance": False}],
            "balance": {"method": "blocks"},
        },
        {
            "covariates": [{"name": "sex", "type": "categorical", "levels": ["f", "m"]}],
            "balance": {"method": "big-stick", "strata": ["sex"]},
        },
        {"planned_cohorts": [2]},
        {"arms": [{"name": "a", "weight": 1.37}, {"name": "b"}]},
    ],
)
def test_an_unusual_design_has_finite_figures(changes):
    keys = data.design(planned_cohorts=[8, 8], edition=2) | changes
    found = forecast(
        Design.model_validate(keys), effect=1, sd=1, r2=0, trials=2, runs=39, batches=2
    )
    json.dumps(found.model_dump(), allow_nan=False)
    assert len(found.rivals.rivals) == 3


def test_a_margin_is_taken_off_the_effect():
    def powers(effect, **outcome):
        outcomes = [{"name": "y", "type": "continuous", "alternative": "greater", **outcome}]
        design = design_of_counts([20], 2, outcomes=outcomes, **SMALL_BUDGET)
        return [each.power for each in compare(design, effect=effect, sd=1, **QUICK).designs]

    assert powers(0.25, margin=0.5) == powers(0.75)


@pytest.mark.long
def test_where_logistic_regression_beats_the_default_test_the_comparison_says_so():
    keys = data.numeric_design([60, 60], 2, budget=100).as_json()
    outcomes = [{"name": "cured", "type": "binary"}]
    design = Design.model_validate(keys | {"edition": 2, "outcomes": outcomes})
    found = compare(design, effect=0.15, risk=0.2, r2=0.5, batches=4, guesses=False)
    assert found.named(PLANNED).statistic == "ancova"
    assert found.remedies[0].statistic == "logistic"
    assert any("statistic logistic" in line and "a gain of" in line for line in found.verdict)
