"""Simulated trials, against the formulas and against what can be worked out by hand."""

import math

import numpy as np
import pytest

from rerand.faults import InputError
from rerand.stats import Design, forecast, power, predictability, protocol_paragraph
from rerand.stats.planning.forecasting import Study
from rerand.stats.planning.forecasting.population import Population
from tests.support import data

QUICK = {"trials": 40, "runs": 39, "batches": 2}
TIERED = [c | {"tier": 1 + (k > 0)} for k, c in enumerate(data.design()["covariates"])]
SIZED = [{"name": "beds", "type": "continuous", "min": 1}, *data.design()["covariates"]]
BY_SIZE = [{"name": "score", "type": "continuous", "weighting": "size"}]
DESIGNS = {
    "strata": {"balance": {"strata": ["sex"], "budget": 50}},
    "per-stratum": {"balance": {"strata": ["sex"], "distance": "per-stratum", "budget": 50}},
    "tiers": {"covariates": TIERED, "balance": {"tier_weights": [4, 1], "budget": 50}},
    "bounds": {"balance": {"distance": "euclidean", "rule": "intersection", "budget": 50}},
    "per-cohort": {"balance": {"distance": "per-cohort", "budget": 50}},
    "pairs": {"balance": {"method": "matched-pairs", "rerandomize": True, "budget": 50}},
    "switching": {"balance": {"method": "pair-switching"}},
    "coin": {"balance": {"method": "pairwise"}},
    "best-of": {"balance": {"method": "best-of", "budget": 50}},
    "unequal": {"arms": [{"name": "a", "weight": 2}, {"name": "b"}]},
    "singles": {"planned_cohorts": [1] * 40, "balance": {"budget": 1000}},
    "clusters": {
        "clusters": {"size": "beds", "patient_column": "who"},
        "covariates": SIZED,
        "outcomes": BY_SIZE,
    },
}


def design_with(**changes):
    return Design.model_validate(data.design(**{"planned_cohorts": [24, 24]} | changes))


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.long
def test_every_design_is_simulated_and_described(name):
    design = design_with(**DESIGNS[name])
    more = {"cluster_size": 5, "icc": 0.8, "cluster_cv": 0.3} if design.clusters else {}
    planned, complete, _ = forecast(design, effect=2, sd=1, r2=0.5, **QUICK, **more).designs
    assert planned.mahalanobis.value < 0.75 * complete.mahalanobis.value
    assert planned.level.value <= 0.2 < 0.8 < planned.power.value
    assert (planned.pair_correlation is not None) == (name == "pairs")
    assert design.method.words in protocol_paragraph(design)


@pytest.mark.parametrize(
    "outcome",
    [
        {"effect": 0.3, "sd": 1, "r2": 0.7},
        {"effect": 0.2, "risk": 0.3, "r2": 0.4},
        {"effect": 0.6, "event_rate": 0.7, "r2": 0.4, "dropout": 0.1},
    ],
)
@pytest.mark.long
def test_the_formula_has_the_real_tests_power(outcome):
    design = data.numeric_design([30] * 4, 5, budget=200)
    (found,) = forecast(design, trials=600, runs=199, compare=False, **outcome).designs
    expected = power(design=design, replicates=199, **outcome)
    assert found.power.value == pytest.approx(expected, abs=3 * found.power.error)
    assert 0.015 < found.level.value < 0.05 + 3 * found.level.error


def test_a_binary_margin_is_simulated_by_its_interval_at_the_designs_level():
    outcome = {"name": "cured", "type": "binary", "alternative": "greater", "margin": 0.4}
    design = design_with(outcomes=[outcome], analysis={"level": 0.975})
    found = forecast(design, effect=0.1, risk=0.6, compare=False, **QUICK)
    assert (found.scenario.alpha, found.margin) == (0.025, 0.4)
    assert found.designs[0].level.value < 0.15 < 0.8 < found.designs[0].power.value


@pytest.mark.long
def test_the_subjects_saved_buy_the_same_power():
    design, given = (
        data.numeric_design([40] * 2, 3, budget=100),
        {"effect": 0.4, "sd": 1, "r2": 0.6},
    )
    planned, complete, _ = forecast(design, trials=400, runs=199, **given).designs
    matching = power(n=80 + complete.saved.value, replicates=199, **given)
    assert planned.power.value == pytest.approx(matching, abs=3 * planned.power.error)
    assert complete.power.value < planned.power.value - 0.2
    assert complete.mahalanobis.value == pytest.approx(3, abs=4 * complete.mahalanobis.error)


def test_threads_change_nothing_and_the_seed_does():
    design, given, seen = design_with(), {"effect": 1, "sd": 1, "r2": 0.5} | QUICK, []
    first = forecast(design, **given, progress=lambda *counts: seen.append(counts))
    assert first == forecast(design, threads=3, **given)
    assert first.designs != forecast(design, seed="1", **given).designs
    assert seen == [(done, 6) for done in range(1, 7)]


def test_another_design_meets_the_same_subjects_and_outcomes():
    others = {"twin": design_with(name="twin")}
    found = forecast(design_with(), others=others, compare=False, effect=1, sd=1, r2=0.5, **QUICK)
    planned, twin = found.designs
    assert (twin.power, twin.cohorts, twin.saved.value) == (planned.power, planned.cohorts, 0)


def test_predictability_where_it_is_known():
    matrix = np.random.default_rng(0).normal(size=(40, 3))

    def guessed(size, **options):
        sizes = [size] * (40 // size)
        design = data.numeric_design(sizes, 3, **options)
        return predictability(design, data.as_cohorts(matrix, sizes), histories=20)

    assert guessed(10, method="complete").mean() == pytest.approx(0.5, abs=0.01)
    assert guessed(10, method="complete", weights=(4, 1)).mean() == pytest.approx(0.8, abs=0.01)
    # The coin follows the better order with chance q, once there is a past to be better for.
    assert guessed(2, method="pairwise", q=0.9)[:, 3:].mean() == pytest.approx(0.9, abs=0.01)
    # The second of two single arrivals evens the arms with odds of 9^½.
    assert guessed(1, method="complete")[:, 1].mean() == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(
    ("given", "mean", "r2"),
    [
        ({"sd": 2, "effect": 1}, 0, 0.4),
        ({"risk": 0.25, "effect": 0}, 0.25, 0.4),
        ({"risk": 0.25, "effect": 0, "cluster_size": 8, "icc": 0.3}, 0.25, 0.4),
    ],
)
def test_outcomes_have_the_mean_and_r2_that_were_asked_for(given, mean, r2):
    plan = data.design(planned_cohorts=[10_000] * 2, outcomes=[])
    design = Design.model_validate(
        plan | ({"clusters": {}, "id_column": "ward"} if "icc" in given else {})
    )
    population = Population(Study.of(design, r2=r2, **QUICK, **given), 0)
    draws = population.draw_outcomes()
    y = population.records(draws, np.ones(20_000, np.int8), (0, 0), equal_sds=True)["outcome"]
    y = np.bincount(population.owners, y) / np.bincount(population.owners)
    x = np.column_stack([np.ones(len(y)), population.coded])
    assert y.mean() == pytest.approx(mean, abs=4 * y.std() / math.sqrt(len(y)))
    assert 1 - np.linalg.lstsq(x, y)[1][0] / len(y) / y.var() == pytest.approx(r2, abs=0.025)


def test_a_pilot_that_fills_the_plan_is_enrolled_as_given():
    patients, sizes = data.ucec(), [184, 182, 182]
    design = Design.model_validate(data.ucec_design(sizes, schedule=[62, 284, 1654]))
    given, shuffled = (
        forecast(design, patients, runs=50, batches=4, compare=False, as_given=choice)
        for choice in (None, False)
    )
    assert (given.covariates_from, shuffled.covariates_from) == (
        "pilot, as given",
        "pilot, resampled",
    )
    final = shuffled.designs[0].distance
    assert final.value == pytest.approx(0.723, abs=max(0.04, 4 * final.error))  # Table B2


def test_trials_that_cannot_be_tested_are_counted():
    design = design_with(planned_cohorts=[6])
    found = forecast(design, effect=1, sd=1, statistic="adjusted", compare=False, **QUICK)
    assert found.designs[0].power.value == 0
    assert any(warning.startswith("40 trials") for warning in found.warnings)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"r2": 1.0}, "r2"),
        ({"sd": None, "risk": 0.02, "effect": 0.1, "outcome": "cured", "r2": 0.6}, "r2"),
        ({"sd": None, "risk": 0.2, "effect": 0.1}, "sd"),
        ({"runs": 10}, "runs"),
        ({"statistic": "log-rank"}, "statistic"),
        ({"predictors": {"height": 1}}, "predictors"),
        ({"as_given": True}, "as_given"),
        ({"cluster_size": 5, "icc": 0.1}, "cluster_size"),
        ({"n": 40_000, "runs": 100_000}, "runs"),
        ({"seed": "xyz"}, "seed"),
    ],
)
def test_an_impossible_scenario_is_named(changes, named):
    with pytest.raises(InputError) as refused:
        forecast(design_with(), **{"effect": 1, "sd": 1} | changes)
    assert [fault.column for fault in refused.value.faults] == [named]
