"""Which statistic a design gets when it names none."""

import pytest

from rerand.stats import Design
from rerand.stats.design import AnalysisSpec
from rerand.stats.design.analyses import statistic_advice

OUTCOMES = [
    {"name": "pain", "type": "continuous"},
    {"name": "cured", "type": "binary"},
    {"name": "survival", "type": "time-to-event", "time": "days", "event": "died"},
]


def design(subjects, edition=2, first_weight=1, outcomes=OUTCOMES, **keys):
    """It has four covariates, which are six once coded."""
    covariates = [{"name": name, "type": "continuous", "min": 1} for name in "abc"]
    covariates.append({"name": "grade", "type": "categorical", "levels": [1, 2, 3, 4]})
    return Design(
        name="example",
        edition=edition,
        arms=[{"name": "drug", "weight": first_weight}, {"name": "placebo"}],
        planned_cohorts=[subjects],
        covariates=covariates,
        outcomes=outcomes,
        **keys,
    )


@pytest.mark.parametrize(
    ("edition", "subjects", "first_weight", "expected"),
    [
        (1, 20, 1, ["studentized", "studentized", "log-rank"]),
        (1, 90, 2, ["adjusted", "adjusted", "log-rank"]),
        (2, 60, 1, ["ancova", "ancova", "adjusted-log-rank"]),
        (2, 59, 1, ["shrunk-ancova", "shrunk-ancova", "cox"]),
        (2, 90, 2, ["adjusted", "adjusted", "adjusted-log-rank"]),
        (2, 89, 2, ["shrunk-ancova", "shrunk-ancova", "cox"]),
    ],
)
def test_it_follows_from_the_edition_and_the_counts(edition, subjects, first_weight, expected):
    planned = design(subjects, edition, first_weight).prespecified
    assert [spec.statistic for spec in planned] == expected


def test_only_what_an_outcome_is_adjusted_for_counts_against_its_subjects():
    outcomes = [OUTCOMES[0] | {"adjust_for": ["a", "b"]}, OUTCOMES[1]]
    planned = design(30, outcomes=outcomes).prespecified
    assert [spec.statistic for spec in planned] == ["ancova", "shrunk-ancova"]


def test_clusters_are_adjusted_unless_they_are_weighted_and_never_by_logistic_regression():
    clusters = design(30, outcomes=OUTCOMES[1:2], clusters={"size": "a"})
    assert clusters.settle(AnalysisSpec()).statistic == "shrunk-ancova"
    assert clusters.settle(AnalysisSpec(weighting="size")).statistic == "studentized"
    with pytest.raises(ValueError, match="clusters cannot use this statistic"):
        clusters.settle(AnalysisSpec(statistic="logistic"))


@pytest.mark.parametrize(
    ("subjects", "primary", "advised"),
    [
        (200, OUTCOMES[1], "logistic"),
        (200, OUTCOMES[2], "cox"),
        (200, OUTCOMES[0], None),
        (20, OUTCOMES[2], None),
        (200, OUTCOMES[2] | {"statistic": "adjusted-log-rank"}, None),
        (200, OUTCOMES[2] | {"adjust_for": []}, None),
    ],
)
def test_an_author_is_told_where_a_regression_may_beat_the_default(subjects, primary, advised):
    advice = statistic_advice(design(subjects, outcomes=[primary]))
    assert advice is None if advised is None else f'statistic = "{advised}"' in advice
