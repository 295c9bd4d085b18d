"""The planner checks its formula by simulation, follows the result, and says what it did."""

import json
import math

import numpy as np
import pytest

from rerand.features.simulations.planner import answer
from rerand.stats import Design, power, simulate
from rerand.stats.planning.checking import simulator

USUAL = ["Complete randomization", "Stratified blocks", "Minimization"]
R2 = 0.7


def design_of(edition, subjects, width, cohort_size, **keys):
    return Design.model_validate(
        {
            "name": "check",
            "edition": edition,
            "arms": [{"name": "drug"}, {"name": "placebo"}],
            "planned_size": subjects,
            "cohort_size": cohort_size,
            "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(width)],
            "outcomes": [{"name": "y", "type": "continuous"}],
            "analysis": {"replicates": 399},
        }
        | keys
    )


def power_by_matrices(design, effect, *, adjusts):
    """With its standard error. Each of 400 runs is a trial, and the others its reference set.

    At equal arms either t rises with the partial correlation of the outcome and the arm.
    """
    random = np.random.default_rng(0)
    subjects = sum(design.planned_cohorts)
    powers = []
    for _ in range(30):
        x = random.normal(size=(subjects, design.width))
        parts = np.split(x, len(design.planned_cohorts))
        cohorts = [dict(zip(design.columns, part.T, strict=True)) for part in parts]
        runs = simulate(design, cohorts, runs=400, seed=random.bytes(32)).assignments
        basis, _ = np.linalg.qr(np.column_stack([np.ones(subjects), x][: 1 + adjusts]))
        arms = runs - runs @ basis @ basis.T
        arms /= np.linalg.norm(arms, axis=1, keepdims=True)
        prognosis = math.sqrt(R2 / design.width) * x.sum(axis=1)
        noise = math.sqrt(1 - R2) * random.normal(size=(2, *runs.shape))
        values = (prognosis + noise + effect * runs) @ arms.T
        own_values = np.diagonal(values, axis1=1, axis2=2)[..., None]
        powers.append(np.mean((values >= own_values - 1e-9).sum(axis=2) <= 10))
    return np.mean(powers), np.std(powers, ddof=1) / math.sqrt(len(powers))


@pytest.mark.long
@pytest.mark.parametrize(
    ("edition", "subjects", "width", "cohort_size", "effect", "corrected"),
    [(1, 40, 12, 10, 0.6, True), (2, 60, 4, 20, 0.41, False)],
)
def test_the_planned_power_is_within_2_points_of_simulated_trials(
    edition, subjects, width, cohort_size, effect, corrected
):
    design = design_of(edition, subjects, width, cohort_size)
    plan = answer(design, None, {"effect": effect, "sd": 1, "r2": R2})
    real, error = power_by_matrices(design, effect, adjusts=edition == 2)
    assert error < 0.01
    assert plan.power == pytest.approx(real, abs=0.02)
    if corrected:
        assert plan.formula.power > real + 0.02
        assert "corrected by simulation" in plan.basis
        assert "It was corrected by simulating" in plan.protocol
        assert "does not adjust" in plan.comparison
    assert not any("Confirm this plan" in warning for warning in plan.warnings)


@pytest.mark.long
def test_a_size_follows_the_simulation():
    given = {"effect": 0.62, "sd": 1, "r2": R2, "power": 0.8}
    given |= {"covariates": 12, "budget": 100, "cohorts": 4, "test": "studentized"}
    plan = answer(None, None, given)
    assert plan.simulation.corrected
    assert plan.subjects > answer(None, None, given | {"simulate": False}).subjects
    assert plan.simulation.power == pytest.approx(0.8, abs=0.03)
    assert plan.simulated.subjects == plan.subjects

    # The correction is an assumption, with which the plain function gives the same power.
    assumptions = plan.assumptions.model_dump(exclude_none=True)
    assert power(n=plan.subjects, **assumptions) >= 0.8

    rivals = plan.model_dump(mode="json")["rivals"]
    assert [rival["name"] for rival in rivals] == [*USUAL, "One-time rerandomization"]
    for rival in rivals[:3]:
        assert rival["analysis"] == "adjusted"
        assert rival["saved"] == rival["subjects"] - plan.subjects
        assert 0 < rival["power_error"] < 0.015
        assert rival["distance_error"] > 0
    complete, blocks, minimization = (rival["guessed"] for rival in rivals[:3])
    assert complete == 0.5 < blocks < minimization


@pytest.mark.long
def test_an_answer_repeats_exactly():
    given = {"n": 20, "power": 0.8, "sd": 1, "r2": R2, "covariates": 2}
    assert (
        answer(None, None, given).model_dump_json() == answer(None, None, given).model_dump_json()
    )


@pytest.mark.long
def test_a_large_trial_is_planned_by_formula_and_says_so(monkeypatch):
    monkeypatch.setattr(simulator, "SECONDS", 1.5)
    given = {"effect": 0.05, "sd": 1, "r2": 0.3, "power": 0.8}
    plan = answer(design_of(2, 100, 3, 1), None, given)
    assert plan.simulation is None
    assert plan.subjects == plan.formula.subjects == pytest.approx(8800, rel=0.03)
    assert "Power and sizes are by formula" in plan.basis
    assert "gains little" in plan.comparison
    assert "Cohorts of 4" in plan.comparison
    guessed = {row.name: row.guessed for row in plan.rows()}
    assert guessed["Stratified blocks"] == pytest.approx(0.7083, abs=0.03)
    assert [rival.power_error for rival in plan.rivals] == [None] * 4


@pytest.mark.long
def test_a_large_trial_of_single_arrivals_takes_its_balance_from_a_smaller_one(monkeypatch):
    monkeypatch.setattr(simulator, "SECONDS", 2.5)
    design = design_of(1, 400, 12, 1)
    plan = answer(design, None, {"effect": 0.17, "sd": 1, "r2": R2})
    assert plan.simulation is None
    assert "corrected for the balance" in plan.basis
    assert plan.power < plan.formula.power - 0.02

    x = np.random.default_rng(0).normal(size=(400, 1, 12))
    cohorts = [dict(zip(design.columns, row.T, strict=True)) for row in x]
    real_distance = simulate(design, cohorts, runs=50).distances[:, -1].mean()
    assert plan.expected_distance == pytest.approx(real_distance, rel=0.35)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"simulate": False}, "as was asked"),
        ({"acceptance": 0.1}, "large-sample"),
        ({"test": "ancova", "correlation": 0.1}, "only a formula takes correlation"),
        ({"r2_adjusted": 0.1}, "only a formula takes r2_adjusted"),
        ({"strata_r2": 0.1}, "strata need a design"),
        ({"sd": None, "risk": 0.3, "margin": 0.1, "alternative": "greater"}, "margin"),
        ({"n": 6}, "too small"),
        ({"sd": None, "risk": 0.01, "effect": 0.01, "r2": 0.6}, "can explain at most"),
    ],
)
def test_a_plan_that_is_not_simulated_says_why_and_still_has_its_rivals(changes, cause):
    given = {"n": 60, "effect": 0.3, "sd": 1, "covariates": 3, "r2": 0.3}
    plan = answer(None, None, given | changes)
    assert cause in plan.basis
    assert [rival.name for rival in plan.rivals] == USUAL
    json.dumps(plan.model_dump(), allow_nan=False)


def test_with_no_covariates_there_is_nothing_to_simulate_or_compare():
    plan = answer(None, None, {"n": 60, "effect": 0.3, "sd": 1})
    assert (plan.basis, plan.simulation, plan.rivals) == (None, None, [])
