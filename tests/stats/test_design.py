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


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"waiting_list": {"cohort_size": 12}}, "waiting_list"),
        ({"balance": {"method": "matched-pairs"}}, "matched-pairs"),
        ({"balance": {"distance": "euclidean"}}, "euclidean"),
        ({"balance": {"strata": ["sex"]}}, "strata"),
        ({"balance": {"tier_weights": [4, 1]}}, "tier_weights"),
        ({"covariates": covariate(tier=1)}, "tier"),
        ({"outcomes": [{"name": "y", "type": "time-to-event"}]}, "time-to-event"),
        ({"outcomes": [{"name": "y", "type": "continuous", "statistic": "rank"}]}, "rank"),
    ],
)
def test_an_option_not_yet_built_is_refused_by_name(changes, named):
    assert f"{named} " in faults(**changes)
    assert "not supported yet" in faults(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"colour": "red"}, "colour: Unknown key"),
        ({"balance": {"budgett": 5}}, "balance.budgett: Unknown key"),
        ({"arms": [{"name": "a"}]}, "exactly two arms"),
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
