"""The planner's t-based formulas, against R and against independent regressions."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower, TTestPower

from rerand.features.simulations.planner import answer
from rerand.stats import Design, Pilot, power, sample_size
from rerand.stats.planning.sizing import assume, assume_for_planner, size_trial
from tests.support import data


def planned(**given):
    return answer(None, None, given)


# From R 4.2: power.t.test(delta, power = 0.8), and one-sided at 0.025 with power = 0.9.
@pytest.mark.parametrize(
    ("effect", "two_sided", "one_sided"),
    [
        (0.01, 156978.5550, 210149.4216),
        (0.2, 393.4066562, 526.3333712),
        (0.5, 63.76576372, 85.03131331),
        (1, 16.71475983, 22.02109557),
        (3, 3.070009747, 3.624815140),
    ],
)
def test_a_size_with_no_covariates_is_rs(effect, two_sided, one_sided):
    usual = planned(effect=effect, sd=1, power=0.8)
    assert usual.n / 2 == pytest.approx(two_sided, rel=1e-7)
    assert usual.arms == (math.ceil(two_sided),) * 2
    lower = planned(effect=-effect, sd=1, power=0.9, alpha=0.025, alternative="less")
    assert lower.n / 2 == pytest.approx(one_sided, rel=1e-7)


def test_a_power_and_an_effect_with_no_covariates_are_rs():
    assert planned(n=40, effect=0.5, sd=1).power == pytest.approx(0.3377083656)
    assert planned(n=40, power=0.8, sd=1).effect == pytest.approx(0.9091301276)


def test_the_large_sample_values_stay_available():
    plan = {"effect": 2, "sd": 4, "alternative": "greater"}
    found = planned(power=0.8, **plan)
    assert (found.subjects, found.formula.subjects) == (102, 100)
    assert found.formula.n == sample_size(**plan) == pytest.approx(98.92092)
    assert planned(n=100, **plan).formula.power == pytest.approx(0.8037649)
    assert planned(power=0.8, test="large-sample", **plan).n == found.formula.n


def test_unequal_arms_and_pairs_agree_with_statsmodels():
    unequal = TTestIndPower().power(0.6, nobs1=40, ratio=0.5, alpha=0.05, alternative="larger")
    given = {"effect": 0.6, "sd": 1, "alternative": "greater"}
    assert planned(n=60, share=2 / 3, **given).power == pytest.approx(unequal)
    paired = TTestPower().power(0.6 / math.sqrt(2 * 0.5), 15, 0.05, alternative="larger")
    assert planned(n=30, pair_correlation=0.5, **given).power == pytest.approx(paired)


@pytest.mark.parametrize(("subjects", "width", "first"), [(40, 12, 20), (60, 5, 40), (120, 24, 60)])
def test_ancova_has_the_mean_power_of_the_regressions_t_test(subjects, width, first):
    random = np.random.default_rng(0)
    effect = 4.2 / math.sqrt(subjects)
    freedom = subjects - width - 2
    powers = []
    for _ in range(400):
        arms = np.arange(subjects) < first
        terms = np.column_stack([arms, np.ones(subjects), random.normal(size=(subjects, width))])
        error = math.sqrt(0.4 * np.linalg.inv(terms.T @ terms)[0, 0])
        powers.append(effect / error)
    powers = stats.nct.sf(stats.t.isf(0.025, freedom), freedom, powers)
    given = {"covariates": width, "r2": 0.6, "share": first / subjects, "test": "ancova"}
    found = power(n=subjects, effect=effect, sd=1, **given)
    assert found == pytest.approx(powers.mean(), abs=0.003 + 4 * stats.sem(powers))


def test_shrinking_gains_most_where_the_covariates_explain_little():
    def gain(r2):
        given = {"n": 40, "effect": math.sqrt(1 - r2), "sd": 1, "covariates": 12, "r2": r2}
        return power(test="shrunk-ancova", **given) - power(test="ancova", **given)

    assert gain(0.1) > gain(0.5) > gain(0.99) > 0
    assert gain(0.99) < 0.005


def test_the_adjusted_log_rank_test_needs_a_share_r2_fewer_in_a_large_trial():
    plan = {"effect": 0.9, "event_rate": 0.5, "covariates": 3, "r2": 0.4}
    adjusted = sample_size(test="adjusted-log-rank", **plan)
    assert adjusted / sample_size(test="studentized", **plan) == pytest.approx(0.6, abs=0.003)


def design_with(outcome=None, unbalanced=(), **balance):
    covariates = [{"name": f"x{j}", "type": "continuous", "cuts": [0]} for j in range(4)]
    for covariate in covariates:
        if balance.get("method") != "minimization":
            del covariate["cuts"]
        if covariate["name"] in unbalanced:
            covariate["balance"] = False
    outcomes = [{"name": "y", "type": "continuous"} | (outcome or {})]
    keys = {"covariates": covariates, "outcomes": outcomes, "planned_cohorts": [500] * 4}
    return Design.model_validate(data.design(edition=2, **keys) | {"balance": balance})


def variance_left(design, **given):
    """In so large a trial, the size is in proportion to the variance that the test is left with."""
    plan = {"effect": 0.05, "sd": 1, "r2": 0.8, "replicates": 9999}
    with_none = sample_size(effect=0.05, sd=1, replicates=9999)
    return sample_size(design=design, **plan | given) / with_none


def test_only_what_is_adjusted_for_or_balanced_gains():
    one = {"adjust_for": ["x0"]}
    assert variance_left(design_with(method="complete")) == pytest.approx(0.2, abs=0.002)
    assert variance_left(design_with(one, method="complete")) == pytest.approx(0.8, abs=0.002)
    assert variance_left(design_with(one)) == pytest.approx(0.2, abs=0.005)
    assert variance_left(design_with(one, ["x3"])) == pytest.approx(0.4, abs=0.005)
    assert variance_left(design_with(unbalanced=["x3"])) == pytest.approx(0.2, abs=0.002)
    unadjusted = design_with({"statistic": "studentized"}, ["x2", "x3"])
    assert variance_left(unadjusted) == pytest.approx(0.6, abs=0.005)


def test_a_pilot_tells_which_covariates_explain():
    random = np.random.default_rng(1)
    columns = {f"x{j}": random.normal(size=2000) for j in range(4)}
    columns["y"] = 2 * columns["x3"] + columns["x0"] + random.normal(size=2000)
    design = design_with({"adjust_for": ["x3"]}, ["x3"])
    assumed = assume_for_planner(design, Pilot.of(design, columns), effect=1)
    parts = (assumed.r2, assumed.r2_adjusted, assumed.r2_balanced)
    assert parts == pytest.approx((5 / 6, 4 / 6, 1 / 6), abs=0.04)


@pytest.mark.parametrize(
    ("method", "left"), [("blocks", 1), ("big-stick", 1), ("minimization", 1 - 0.8 * 2 / math.pi)]
)
def test_the_named_designs_have_formulas(method, left):
    assert variance_left(design_with(method=method)) == pytest.approx(0.2, abs=0.002)
    unadjusted = design_with({"statistic": "studentized"}, method=method)
    assert variance_left(unadjusted) == pytest.approx(left, abs=0.005)


def test_the_default_test_is_the_one_that_a_trial_of_that_size_would_have():
    design = design_with()
    tests = set()
    for effect in (0.6, 0.66, 0.67, 0.68, 0.75):
        sizing = size_trial(assume(design, effect=effect, sd=1, r2=0.5, cohorts=1), power=0.8)
        resized = design.as_json() | {"planned_cohorts": [sizing.subjects]}
        (spec,) = Design.model_validate(resized).prespecified
        assert sizing.assumptions.test == spec.statistic
        given = {"effect": effect, "sd": 1, "r2": 0.5, "cohorts": 1}
        assert power(design=design, n=sizing.subjects, **given) >= 0.8
        tests.add(spec.statistic)
    assert tests == {"ancova", "shrunk-ancova"}


@pytest.mark.parametrize(
    ("given", "test"),
    [
        ({"sd": 1}, "studentized"),
        ({"risk": 0.3}, "large-sample"),
        ({"sd": 1, "covariates": 4}, "ancova"),
        ({"risk": 0.3, "covariates": 40}, "shrunk-ancova"),
        ({"sd": 1, "covariates": 4, "share": 0.75}, "adjusted"),
        ({"event_rate": 0.5, "covariates": 4}, "adjusted-log-rank"),
        ({"sd": 1, "covariates": 4, "acceptance": 0.01}, "large-sample"),
        ({"sd": 1, "covariates": 4, "variance": "ding-feller-miratrix"}, "large-sample"),
        ({"sd": 1, "covariates": 4, "test": "difference"}, "difference"),
    ],
)
def test_with_no_design_the_plan_is_for_a_new_trial(given, test):
    assumed = assume_for_planner(None, None, **given)
    assert assumed.at_size(200).test == test
    assert assumed.min_allocations == design_with().balance.min_allocations
    assert assume(**given).min_allocations == 1000


def test_single_arrivals_stay_single_in_a_larger_trial():
    design = design_with().model_copy(update={"planned_cohorts": (1,) * 30})
    sizing = size_trial(assume_for_planner(design, None, effect=0.6, sd=1, r2=0.3), power=0.8)
    assert sizing.cohorts == [1] * sizing.subjects
