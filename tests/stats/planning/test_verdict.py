"""What is said of a comparison, and what would gain more."""

import pytest

from rerand.stats import Design
from rerand.stats.planning.forecasting.comparison import compare, design_of_counts
from rerand.stats.planning.forecasting.estimates import Estimate
from rerand.stats.planning.forecasting.remedies import remedies_of
from rerand.stats.planning.forecasting.standings import ComparedDesign, RivalComparison
from rerand.stats.planning.forecasting.verdict import verdict
from tests.support import data


def compared(name, power, error=0.005):
    return ComparedDesign(
        name=name,
        statistic="ancova",
        power=Estimate(value=power, error=0.005),
        powers=[Estimate(value=power, error=0.005)],
        shortfall=Estimate(value=0.8 - power, error=error),
        subjects=None,
        mahalanobis=Estimate(value=3, error=0.1),
        predictability=Estimate(value=0.7, error=0.01),
    )


def said(rival_power, error, remedy_power=0.8):
    designs = [compared("As planned", 0.8), compared("Stratified blocks", 0.5)]
    designs.append(compared("Minimization", rival_power, error))
    comparison = RivalComparison(
        subjects=400,
        cohort_size=1,
        effects=[1],
        trials=7200,
        batches=10,
        designs=designs,
        remedies=[compared("Cohorts of 4", remedy_power, error)],
    )
    return " ".join(verdict(comparison))


@pytest.mark.parametrize(
    ("rival_power", "error", "words"),
    [
        (0.75, 0.005, "has more power than the best of the usual designs, minimization"),
        (0.75, 0.03, "no clear gain"),
        (0.81, 0.03, "no clear gain"),
        (0.8, 0.005, "gains little or no power"),
        (0.85, 0.005, "less power than"),
        (0.79, 0.002, "gains little"),
        (0.797, 0.0001, "single arrivals"),
    ],
)
def test_only_a_difference_beyond_the_noise_is_claimed(rival_power, error, words):
    assert words in said(rival_power, error)


@pytest.mark.parametrize(
    ("power", "words"),
    [(0.83, "a gain of 3.0 points"), (0.81, "no clear change"), (0.77, "a loss of 3.0 points")],
)
def test_a_remedy_is_reported_as_it_turned_out(power, words):
    assert words in said(0.8, 0.005, power).split("Cohorts of 4")[1]


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"edition": 2}, []),
        ({}, ["Edition 2"]),
        ({"edition": 2, "planned_cohorts": [1] * 20}, ["Cohorts of 4", "Cohorts of 10"]),
        (
            {"planned_cohorts": [8] * 5, "balance": {"schedule": [2] * 5}},
            ["Edition 2", "Cohorts of 20"],
        ),
        (
            {"edition": 2, "planned_cohorts": [1] * 8, "balance": {"method": "blocks"}},
            ["Rerandomization in cohorts of 4"],
        ),
        (
            {"outcomes": [{"name": "score", "type": "continuous", "statistic": "rank"}]},
            ["An adjusted test"],
        ),
    ],
)
def test_the_remedies_suit_the_design(changes, names):
    design = Design.model_validate(data.design(planned_cohorts=[20, 20]) | changes)
    assert list(remedies_of(design, tested=True)) == names


@pytest.mark.long
def test_single_arrivals_in_edition_1_are_told_what_edition_2_and_cohorts_would_gain():
    design = design_of_counts([1] * 40, 5, edition=1, balance={"budget": 200})
    found = compare(design, effect=0.5, sd=1, r2=0.7, batches=4)
    loss, why, _, edition, *cohorts = found.verdict
    assert "less power than" in loss
    assert "does not adjust" in why
    assert f"{found.named('Edition 2').power.value:.1%} power, a gain of" in edition
    assert [sentence.split(",")[0] for sentence in cohorts] == [
        f"Cohorts of {n}" for n in (4, 10, 20)
    ]
