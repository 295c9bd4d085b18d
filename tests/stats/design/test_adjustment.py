"""What an outcome is adjusted for, and baseline columns that are not balanced."""

import numpy as np
import pytest

from rerand.faults import InputError, validated
from rerand.stats import Design, protocol_paragraph, simulate
from rerand.stats.design.amending import check_amendment
from tests.support import designs

AGE = {"name": "age", "type": "continuous", "aliases": ["years"]}
STAGE = {"name": "stage", "type": "categorical", "levels": ["I", "II", "III"], "balance": False}
SEX = {"name": "sex", "type": "categorical", "levels": ["f", "m"]}
PAIN = {"name": "pain", "type": "continuous", "statistic": "adjusted"}
RANKED = PAIN | {"statistic": "rank", "adjust_for": ["age"]}
SURVIVAL = {"name": "survival", "type": "time-to-event", "time": "days", "event": "died"}
KEYS = {
    "name": "study",
    "arms": [{"name": "drug"}, {"name": "placebo"}],
    "planned_cohorts": [20, 20],
    "covariates": [AGE, STAGE, SEX],
    "outcomes": [PAIN],
}


def design_of(**changes):
    return validated(Design, KEYS | changes, "Not valid")


def adjusting_for(*names):
    return {"outcomes": [PAIN | {"adjust_for": list(names)}, SURVIVAL]}


@pytest.mark.parametrize(
    ("changes", "names", "columns"),
    [
        ({}, ["age", "stage", "sex"], [0, 1, 2, 3]),
        (adjusting_for(), [], []),
        (adjusting_for("sex", "stage"), ["stage", "sex"], [1, 2, 3]),
        (adjusting_for() | {"balance": {"strata": ["sex"]}}, ["sex"], [3]),
        (adjusting_for("age") | {"balance": {"strata": ["sex"]}}, ["age", "sex"], [0, 3]),
    ],
)
def test_the_adjustment_set_has_what_is_named_and_the_strata(changes, names, columns):
    design = Design.model_validate(design_of(**changes).as_json())
    pain = design.outcome("pain")
    assert [covariate.name for covariate in design.adjustment_set(pain)] == names
    assert design.adjusted_columns(pain) == columns


def test_the_protocol_names_what_is_balanced_and_what_is_adjusted_for():
    paragraph = protocol_paragraph(design_of(**adjusting_for("stage", "age")))
    assert "also include stage, with no bearing on the allocation" in paragraph
    assert "Balance on age and sex" in paragraph
    assert "adjusted for age and stage." in paragraph
    assert "adjusted for" not in protocol_paragraph(design_of(**adjusting_for()))


def test_the_keys_are_stored_only_if_they_are_set():
    stored = design_of().as_json()
    assert ["balance" in covariate for covariate in stored["covariates"]] == [False, True, False]
    assert "adjust_for" not in stored["outcomes"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (adjusting_for("bmi"), r"outcomes\[1\].adjust_for: bmi is not a .* with balance = false"),
        (adjusting_for("Stages"), r"Did you mean stage\?"),
        (adjusting_for("years"), r"Did you mean age\?"),
        (adjusting_for("died"), "died is an outcome"),
        (adjusting_for("pain"), "pain is an outcome"),
        (adjusting_for("age", "age"), "age is listed more than once"),
        ({"outcomes": [RANKED]}, "its statistic, rank, does not adjust.* that does: adjusted, anc"),
        ({"outcomes": [SURVIVAL | {"adjust_for": ["age"]}]}, "log-rank, does not adjust"),
        (
            {"clusters": {}, "outcomes": [RANKED | {"statistic": None, "weighting": "sample"}]},
            "none that does takes weights",
        ),
        ({"covariates": [AGE | {"balance": False, "cuts": [5]}, SEX]}, "cuts is for covariates th"),
        ({"covariates": [AGE, STAGE | {"tier": 1}]}, "tier is for covariates that are balanced"),
        ({"covariates": [AGE, STAGE | {"weight": 2}]}, "weight is for covariates that are"),
        ({"covariates": [AGE | {"balance": "no"}]}, r"covariates\[1\].balance: "),
        ({"balance": {"strata": ["stage"]}}, "stage has balance = false, but strata are balanced"),
        ({"covariates": [STAGE]}, "the method rerandomization has nothing to balance"),
    ],
)
def test_what_makes_no_sense_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        design_of(**changes)


def test_a_further_analysis_may_be_the_one_that_adjusts():
    design = design_of(outcomes=[RANKED], analysis={"prespecified": [{"statistic": "ancova"}]})
    assert [spec.statistic for spec in design.prespecified] == ["rank", "ancova"]


def test_only_the_first_unknown_names_are_explained():
    with pytest.raises(InputError) as caught:
        design_of(**adjusting_for(*map(str, range(50))))
    assert len(caught.value.faults) == 20


@pytest.mark.parametrize(
    ("covariates", "balance"),
    [([STAGE], {"method": "complete"}), ([STAGE, SEX], {"strata": ["sex"]})],
)
def test_a_design_may_have_no_covariate_in_its_distance(covariates, balance):
    design = design_of(covariates=covariates, balance=balance)
    cohort = {"stage": ["I", "II"] * 10, "sex": ["f"] * 8 + ["m"] * 12}
    assert design.width == 0
    assert (simulate(design, [cohort], runs=5).assignments.sum(axis=1) == 10).all()


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (adjusting_for("age"), adjusting_for("age", "sex"), "adjusted for is fixed"),
        (adjusting_for(), {"outcomes": [PAIN, SURVIVAL]}, "adjusted for is fixed"),
        ({}, adjusting_for("age"), "adjusted for is fixed"),
        ({}, {"covariates": [AGE | {"balance": False}, STAGE, SEX]}, "balanced can never change"),
        ({"covariates": [AGE]}, {"covariates": [AGE, STAGE]}, "cannot change this"),
    ],
)
def test_an_amendment_changes_neither_key(before, after, message):
    with pytest.raises(InputError, match=message):
        check_amendment(design_of(**before), design_of(**after))


def test_a_new_outcome_brings_its_own_adjustment_set():
    sleep = PAIN | {"name": "sleep", "adjust_for": ["stage"]}
    (change,) = check_amendment(design_of(), design_of(outcomes=[PAIN, sleep]))
    assert change.is_prespecification


@pytest.mark.parametrize("kind", designs.KINDS)
@pytest.mark.parametrize("blinded", [False, True])
def test_an_unbalanced_column_changes_no_assignment(kind, blinded):
    """The same seed gives the same runs without the columns, even after one gains a level."""
    sizes = [20, 1, 11]
    without = designs.mapping(kind, sizes, edition=2, blinded=blinded)
    first, *others = without["covariates"]
    dose = {"name": "dose", "type": "continuous", "missing": "mean", "balance": False}
    before = without | {"covariates": [STAGE, first, dose, *others]}
    longer = STAGE | {"levels": [*STAGE["levels"], "IV"]}
    after = without | {"covariates": [longer, first, dose, *others]}

    random = np.random.default_rng(1)
    cohorts = designs.cohorts(sizes)
    for cohort, size, stage in zip(cohorts, sizes, [STAGE, STAGE, longer], strict=True):
        cohort["stage"] = random.choice(stage["levels"], size)
        cohort["dose"] = np.where(random.random(size) < 0.2, np.nan, random.normal(size=size))

    options = {"runs": 8, "seed": bytes(32)}
    expected = simulate(Design.model_validate(without), cohorts, **options)
    amendments = {3: Design.model_validate(after)}
    runs = simulate(Design.model_validate(before), cohorts, amendments=amendments, **options)
    assert np.array_equal(runs.assignments, expected.assignments)
    assert np.array_equal(runs.distances, expected.distances)
