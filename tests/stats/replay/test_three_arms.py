"""An arm is an index, so a toy method can allocate three once the two-arm check is taken away."""

import numpy as np
import pytest
from statsmodels.multivariate.manova import MANOVA

from rerand.stats import Design, randomization_test, simulate
from rerand.stats.allocation.protocol import Decision, Method
from rerand.stats.design import checks
from rerand.stats.design.methods import METHODS, MethodFacts
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.simulation import replay_into
from tests.support import designs
from tests.support.agreement import assert_agree
from tests.support.data import seed

ARMS = ["low", "high", "placebo"]
SIZES = [5, 1, 13, 18]
SUBJECTS = sum(SIZES)
COVARIATES = np.random.default_rng(0).normal(size=(SUBJECTS, 3))
COHORTS = [
    dict(zip("abc", rows.T, strict=True)) for rows in np.split(COVARIATES, np.cumsum(SIZES[:-1]))
]


class FairDie(Method):
    """Each subject takes any arm, so the arms are unequal, and early on some are empty."""

    def allocate(self, stage, past, stream, log):
        uniforms = stream.uniforms()
        arms = [int(next(uniforms) * len(stage.design.arms)) for _ in range(stage.size)]
        return Decision(np.array(arms))


@pytest.fixture
def mapping(monkeypatch):
    facts = MethodFacts(f"{__name__}:FairDie", "a fair die", balances=False, keeps_counts=False)
    monkeypatch.setitem(METHODS, "fair-die", facts)
    monkeypatch.setattr(checks, "arm_problems", lambda design: [])
    return {
        "name": "doses",
        "arms": [{"name": name} for name in ARMS],
        "planned_cohorts": SIZES,
        "covariates": [{"name": name, "type": "continuous"} for name in "abc"],
        "balance": {"method": "fair-die"},
        "analysis": {"replicates": 99},
    }


@pytest.fixture
def design(mapping):
    return Design.model_validate(mapping)


def pillai_trace(covariates, arms):
    """tr(H·T⁻¹), from the sums of squares between the arms and in total."""
    centred = covariates - covariates.mean(axis=0)
    fitted = np.array([centred[arms == arm].mean(axis=0) for arm in arms])
    return np.trace(np.linalg.solve(centred.T @ centred, fitted.T @ fitted))


@pytest.mark.parametrize("arm_count", [3, 8])
def test_the_distance_is_n_less_1_times_pillais_trace(mapping, arm_count):
    mapping["arms"] = [{"name": f"dose {arm}"} for arm in range(arm_count)]
    runs = simulate(Design.model_validate(mapping), COHORTS, runs=30)
    all_arms = set(range(arm_count))
    assert set(runs.arms.ravel().tolist()) == all_arms
    empty_arms = set()
    for arms, distances in zip(runs.arms, runs.distances, strict=True):
        empty_arms |= all_arms - set(arms[: SIZES[0]].tolist())
        for total, distance in zip(np.cumsum(SIZES), distances, strict=True):
            expected = (total - 1) * pillai_trace(COVARIATES[:total], arms[:total])
            assert distance == pytest.approx(expected, abs=1e-9)
    assert empty_arms == all_arms


def test_statsmodels_has_the_same_trace(design):
    runs = simulate(design, COHORTS, runs=1)
    indicators = np.eye(3)[runs.arms[0]]
    contrasts = np.array([[1, 0, -1], [0, 1, -1]])
    test = MANOVA(COVARIATES, indicators).mv_test([("arms", contrasts)])
    trace = test["arms"]["stat"].loc["Pillai's trace", "Value"]
    assert runs.distances[0, -1] == pytest.approx((SUBJECTS - 1) * trace)


def test_the_engine_its_saved_state_and_the_plain_run_agree(design):
    assert_agree(designs.coded(design, COHORTS), seed(1), runs=3)


def test_the_reference_set_holds_the_arms_of_the_runs(design):
    runs = simulate(design, COHORTS, runs=21, seed=seed(1))
    reference = Reference.empty(SUBJECTS, 20, arm_count=3)
    replay_into(reference, designs.coded(design, COHORTS), seed(1), range(1, 21), 2, algorithm=1)

    assert reference.arms().tolist() == runs.arms[1:].tolist()
    assert reference.distances.tolist() == runs.distances[1:, -1].tolist()
    assert reference.digest() == Reference.of(runs).part(slice(1, None)).digest()
    for arm in range(3):
        assert reference.chances(arm).tolist() == (runs.arms[1:] == arm).mean(axis=0).tolist()
    with pytest.raises(ValueError, match="must have two arms, but it has 3"):
        randomization_test(COVARIATES[:, 0], runs.assignments[0], reference)
