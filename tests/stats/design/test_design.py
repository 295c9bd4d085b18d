import pytest

from rerand.faults import InputError, validated
from rerand.stats import Design, plan
from tests.support import data


def faults(**changes):
    with pytest.raises(InputError) as caught:
        validated(Design, data.design(**changes), "Not valid")
    return str(caught.value)


def covariate(**keys):
    return [{"name": "x", "type": "continuous"} | keys]


def outcome(**keys):
    return {"outcomes": [{"name": "y", "type": "continuous"} | keys]}


UNEQUAL = [{"name": "a", "weight": 2}, {"name": "b"}]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"balance": {"method": "matched-pairs"}, "arms": UNEQUAL}, "needs equal arms"),
        ({"balance": {"method": "pairwise"}, "planned_cohorts": [1] * 30}, "needs two or more"),
        ({"balance": {"method": "pair-switching"}, "planned_cohorts": [4] * 9}, "arms certain"),
        ({"balance": {"method": "matched-pairs"}, "planned_cohorts": [601]}, "limited to 600"),
        ({"balance": {"q": 0.8}}, "balance.q: has no meaning"),
        ({"balance": {"method": "pairwise", "q": 1.0}}, "less than 1"),
        ({"balance": {"strata": ["age"]}}, "must be a categorical"),
        ({"balance": {"strata": ["sex"], "distance": "per-cohort"}}, "cannot within strata"),
        ({"balance": {"distance": "per-stratum"}}, "needs strata"),
        ({"balance": {"tier_weights": [4, 1]}}, "give each a tier"),
        ({"balance": {"rule": "intersection", "distance": "per-cohort"}}, "only one score"),
        ({"balance": {"rule": "intersection", "method": "best-of"}}, "no thresholds"),
        ({"covariates": covariate(tier=2)}, "no gap"),
        ({"covariates": covariate(tier=1)}, "must list each"),
        ({"covariates": covariate(weight=2)}, "a weight has no meaning"),
        (outcome(type="time-to-event"), "needs a time column"),
        (outcome(type="binary", statistic="log-rank"), "A binary outcome takes"),
        (outcome(margin=1), "greater or less"),
        (outcome(weighting="size"), "Only a trial of clusters"),
        (outcome(weighting="size") | {"clusters": {"patient_column": "who"}}, "clusters.size"),
        ({"waiting_list": {"schedule": "often"}}, "five cron fields"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_with_the_reason(changes, reason):
    assert reason in faults(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"colour": "red"}, "colour: Unknown key"),
        ({"balance": {"budgett": 5}}, "balance.budgett: Unknown key"),
        ({"arms": [{"name": "a"}]}, "from 2 to 8 arms"),
        ({"arms": [{"name": "a"}, {"name": "A"}]}, "more than once"),
        ({"arms": [{"name": "a", "weight": 0}, {"name": "b"}]}, "arms[1].weight"),
        ({"arms": [{"name": "a", "weight": 101}, {"name": "b"}]}, "limited to 100:1"),
        ({"arms": [{"name": "a\0"}, {"name": "b"}]}, "control character"),
        ({"name": "a/b"}, "name"),
        ({"planned_cohorts": [10, 0]}, "planned_cohorts[2]"),
        ({"covariates": covariate(levels=["a", "b"])}, "for categorical covariates only"),
        ({"covariates": covariate(min=2, max=1)}, "min is above max"),
        ({"covariates": covariate(type="categorical", levels=["a"])}, "two or more levels"),
        ({"covariates": covariate(name="Score")}, "'score' is used more than once"),
        ({"balance": {"budget": 3}}, "at least 4"),
        ({"balance": {"schedule": [5]}}, "each of the 2 planned cohorts"),
        ({"balance": {"schedule": "fast"}}, '"optimal", "uniform" or a list'),
        ({"balance": {"schedule": [200, 200]}}, "min_allocations"),
    ],
)
def test_a_bad_design_says_what_is_wrong(changes, message):
    assert message in faults(**changes)


def test_defaults_may_be_spelled_out_and_a_design_survives_storage():
    balance = {"method": "rerandomization", "distance": "pooled", "strata": [], "schedule": [3, 9]}
    design = Design.model_validate(data.design(blinded=False, balance=balance))
    assert design.balance.budget == 12
    assert Design.model_validate(design.as_json()) == design


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"planned_cohorts": [20], "balance": {}}, "lowered from 10,000 to 184"),
        ({"planned_cohorts": [2] * 30}, "small cohorts"),
        ({"planned_cohorts": [6]}, "Even with no balancing"),
        ({"covariates": covariate(type="categorical", levels=[0, 1])}, "strata"),
        ({"arms": [{"name": "a", "weight": 2}, {"name": "b"}]}, "slightly biased"),
    ],
)
def test_the_plan_warns(changes, warning):
    assert warning in " ".join(plan(Design.model_validate(data.design(**changes))).warnings)


def test_an_ordinary_plan_has_no_warning():
    assert plan(data.numeric_design([50] * 4, 5)).warnings == []
