"""How a trial of many arms, or of slots, is described, and how its balance is shown."""

import numpy as np
import pandas as pd
import pytest

from rerand.cli.displays.balance import show_balance
from rerand.cli.displays.subjects import show_cohorts
from rerand.cli.displays.trials import show_trial
from rerand.features.reports.differences import ArmCovariates
from rerand.stats import Design
from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.console import Visitor, words

DOSES = [{"name": "low"}, {"name": "high"}, {"name": "placebo", "weight": 2}]
TWO_TO_ONE = [{"name": "drug", "weight": 2}, {"name": "placebo"}]


def subjects_of(trial):
    listed = ok(trial.get("/subjects"))["subjects"]
    return pd.DataFrame([subject["covariates"] | {"arm": subject["arm"]} for subject in listed])


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.long
def test_the_balance_agrees_with_the_data(plain_site, capsys):
    trial = Trial.create(plain_site.user("lead"), edition=2, arms=DOSES)
    assert "No cohort is allocated" in problem(trial.get("/balance"), 409)["detail"]
    trial.enroll(1, 24)
    shown = ok(trial.get("/balance"))
    table = subjects_of(trial)
    ages = table.groupby("arm").age.mean()
    log_weights = np.log(table.weight).groupby(table.arm).mean()

    assert "cohorts" not in shown
    assert [arm["size"] for arm in shown["arms"]] == [6, 6, 12]
    for arm in shown["arms"]:
        assert arm["means"]["age"] == pytest.approx(ages[arm["name"]])
        assert arm["means"]["log(weight)"] == pytest.approx(log_weights[arm["name"]])
    for name, comparison in zip(("low", "high"), shown["comparisons"], strict=True):
        assert comparison["arms"] == [name, "placebo"]
        gap = (ages[name] - ages["placebo"]) / table.age.std()
        assert comparison["differences"]["age"] == pytest.approx(gap)
        assert comparison["chance"] == pytest.approx(1.96 * np.sqrt(1 / 6 + 1 / 12))
    assert shown["ranges"]["age"] == pytest.approx(np.ptp(ages) / table.age.std())
    assert (shown["latest"]["slots"], shown["latest"]["plain_distance"]) == (4, 9)

    show_balance(shown)
    assert f"placebo 12 {ages['placebo']:.4g}" in printed(capsys)


def test_a_factorial_is_compared_by_its_factors():
    keys = data.design(factors=[{"name": "a"}, {"name": "b", "levels": ["yes", "no"]}])
    del keys["arms"]
    arms = np.array([0, 1, 2, 3, 3])
    coded = np.tile([[1.0], [2.0], [4.0], [7.0], [9.0]], 3)
    first, second = ArmCovariates(Design.model_validate(keys), arms, coded).comparisons()
    sd = coded[:, 0].std(ddof=1)
    assert (first.arms, second.arms) == (("a", "no a"), ("b=yes", "b=no"))
    assert first.differences["age"] == pytest.approx((1.5 - 6) / sd)
    assert second.differences["age"] == pytest.approx((2.5 - 5) / sd)
    assert first.chance == pytest.approx(1.96 * np.sqrt(3.5 / 4))


def test_an_empty_arm_is_in_no_comparison():
    design = Design.model_validate(data.design(arms=DOSES))
    by_arm = ArmCovariates(design, np.array([1, 2]), np.array([[1.0, np.nan, 0], [3, 2, 0]]))
    assert [each.arms for each in by_arm.comparisons()] == [("high", "placebo")]
    assert [arm.means["log(weight)"] for arm in by_arm.means()] == [None, None, 2]
    assert by_arm.ranges()["age"] == pytest.approx(np.sqrt(2))


@pytest.mark.long
def test_a_closed_arm_is_told_of_everywhere(plain_site, capsys):
    trial = Trial.create(plain_site.user("lead"), edition=2, arms=DOSES, planned_cohorts=[24, 24])
    trial.enroll(1, 24)
    closing = {"reason": "Futile", "close_arms": [{"arm": "low", "on_outcomes": True}]}
    ok(trial.post("/amendments", json=closing))
    trial.enroll(25, 24)

    cohorts = ok(trial.get("/cohorts"))
    assert [cohort["balance"]["plain_distance"] for cohort in cohorts] == [9, 6]
    shown = ok(trial.get())
    assert shown["chances"] == pytest.approx({"low": 0, "high": 1 / 3, "placebo": 2 / 3})
    show_trial(shown)
    show_cohorts(cohorts)
    at_the_terminal = printed(capsys)
    assert "3 equal slots 6 " in at_the_terminal

    visitor = Visitor(plain_site, "lead")
    report = words(trial.get("/report"))
    pages = [visitor.page(f"/trials/study{path}") for path in ("", "/design")]
    for text in (at_the_terminal, report, *pages):
        assert "high: a chance of 1 in 3" in text
        assert "low, from cohort 2 on. The decision looked at this trial's outcomes" in text
    for said in (
        "the chance was 1 in 4 for low, 1 in 4 for high and 1 in 2 for placebo",
        "no longer exact for that arm",
        "Allocated to low: 6 Closed from cohort 2 on",
        "would give about 6 .",
        "among the 3 open equal slots",
        "The test of all arms uses the arms' score statistic in an analysis of covariance",
        "a tipping-point analysis shows",
    ):
        assert said in report
    assert "About 9. It is measured among the 4 equal" in visitor.page("/trials/study/balance/1")
    assert "Allocated 6 14 28" in visitor.page("/trials/study/balance")


@pytest.mark.long
@pytest.mark.parametrize("edition", [1, 2])
def test_two_arms_speak_of_slots_only_if_they_have_them(plain_site, edition):
    trial = Trial.create(plain_site.user("lead"), edition=edition, arms=TWO_TO_ONE)
    balance = trial.enroll(1, 12)["balance"]
    report = words(trial.get("/report"))
    has_slots = edition == 2
    assert ("plain_distance" in balance) == ("chances" in ok(trial.get())) == has_slots
    assert ("among the 3 equal slots" in report) == has_slots
    assert ("drug and placebo, in the ratio 2:1" in report) != has_slots
    assert f"would give about {6 if has_slots else 3} ." in report


@pytest.mark.long
def test_eight_arms_are_all_in_the_report(plain_site):
    design = data.design(edition=2, factors=[{"name": n} for n in ("a", "b", "<x-evil>$")])
    del design["arms"]
    trial = Trial.create(plain_site.user("lead"), design)
    trial.enroll(1, 3)
    assert "All arms (n = 3)" in words(trial.get("/report"))
    trial.enroll(4, 29)
    response = trial.get("/report")
    report = words(response)
    assert "<x-evil" not in response.text
    assert "the arm's" not in report.partition("Statistical methods")[2]
    assert "a tipping-point analysis shows" not in report
    assert "a 2×2×2 factorial of a, b and <x-evil>$" in report
    assert "each factor's two levels differ" in report
    for name, arm in subjects_of(trial).groupby("arm"):
        assert f"Allocated to {name}: {len(arm)}" in report
        assert f"{arm.age.mean():.4g} ({arm.age.std():.3g})" in report
