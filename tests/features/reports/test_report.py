"""The report: its figures, its plots, and what each role sees of it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.features.reports import balance
from rerand.plots.balance import love
from rerand.plots.figures import render
from rerand.plots.results import null_shares
from tests.support import data
from tests.support.api import Trial, ok
from tests.support.console import words
from tests.support.staff import Staff


def test_the_report_agrees_with_the_data(site, trial):
    analysis = trial.run()
    response = trial.get("/report")
    text = words(response)
    shown = ok(trial.get())
    listed = ok(trial.get("/subjects"))["subjects"]
    table = pd.DataFrame([subject["covariates"] | {"arm": subject["arm"]} for subject in listed])
    arms = [table[table.arm == "drug"], table[table.arm == "placebo"], table]
    ages = " ".join(f"{arm.age.mean():.4g} ({arm.age.std():.3g})" for arm in arms)
    assert f"age Mean (SD) {ages}" in text
    assert "Missing " + " ".join(str(arm.weight.isna().sum()) for arm in arms) in text
    males = "".join(rf" {(arm.sex == 'male').sum()} \([\d.]+%\)" for arm in arms)
    assert re.search(f" male{males}", text)
    assert f"Allocated to drug: {len(arms[0])}" in text
    assert text.count("Without it: 1") == text.count("Without it: 0") == 1
    assert f"two-sided {analysis['p_value']:.2g}" in text
    for fact in (
        "Sequence generation",
        "Allocation concealment",
        "Implementation",
        "rerand verify",
    ):
        assert fact in text
    assert shown["seed"] in text
    assert shown["seed_commitment"] in text
    assert "not yet analysed as such: cured" in text
    assert all(url.startswith("data:") for url in re.findall('(?:src|href)="(.*?)"', response.text))

    trial_request = TrialRequest(site.service, Actor(1, "investigator", False), "study")
    gap = (arms[0].age.mean() - arms[1].age.mean()) / table.age.std()
    (comparison,) = balance.show_balance(trial_request).comparisons
    assert comparison.differences["age"] == pytest.approx(gap)


def test_thinned_draws_keep_their_numbers(plain_site, monkeypatch):
    monkeypatch.setattr(balance, "_PLOTTED_DRAWS", 7)
    monkeypatch.setattr("rerand.features.cohorts.draws.BLOCK_BYTES", 120)
    trial = Trial.create(
        plain_site.user("lead"), planned_cohorts=[30], balance={"method": "best-of", "budget": 50}
    )
    trial.enroll(1, 30)
    rows = [line.split(",") for line in trial.get("/cohorts/1/draws").text.splitlines()[1:]]
    found = balance.show_draws(
        TrialRequest(plain_site.service, Actor(1, "lead", False), "study"), number=1
    )
    assert found.step == 8
    assert list(zip(found.numbers, found.distances, strict=True)) == [
        (int(row[0]), float(row[1])) for row in rows[::8]
    ]


def test_the_null_distributions_bars_are_those_of_its_runs():
    runs = stats.chi2(4).rvs(20_000, random_state=1)
    edges, shares = null_shares(np.quantile(runs, np.linspace(0, 1, 201)))
    assert shares == pytest.approx(np.histogram(runs, edges)[0] / len(runs), abs=1 / 200)
    assert null_shares([2.0] * 201)[1] == [1]


def test_each_reader_gets_what_their_role_may_see(plain_site):
    staff = Staff(plain_site)
    assert "Nobody is allocated yet" in staff.monitor.get("/report").text
    staff.enroll(1, 8)
    marks = ("Allocated to drug", "Mean (SD)", "Love plot")
    for role, expected in {
        "coordinator": [False, True, False],
        "auditor": [False, True, False],
        "pharmacist": [False, False, False],
        "monitor": [True, True, True],
    }.items():
        text = words(staff[role].get("/report"))
        assert [mark in text for mark in marks] == expected, role


@pytest.mark.parametrize(
    "balancing",
    [
        {"method": "complete"},
        {"method": "matched-pairs"},
        {"method": "pairwise"},
        {"distance": "euclidean", "budget": 20, "strata": ["sex"]},
    ],
    ids=str,
)
@pytest.mark.long
def test_other_designs_and_outcomes_are_reported(plain_site, balancing):
    outcomes = [{"name": "relapse", "type": "time-to-event", "time": "score", "event": "cured"}]
    outcomes.append({"name": "cured", "type": "binary"})
    trial = Trial.create(plain_site.user("lead"), balance=balancing, outcomes=outcomes)
    trial.enroll(1, 16)
    ok(trial.post("/outcomes", json={"subjects": data.outcomes(1, 15)}))
    trial.unblind()
    trial.analyse(outcome="cured" if "strata" in balancing else "relapse", family=True)
    text = words(trial.get("/report"))
    assert ("Risk ratio" if "strata" in balancing else "(Kaplan–Meier)") in text
    assert "Step-down p-value, for all outcomes" in text
    assert ("where plain randomization would give" in text) == ("distance" not in balancing)


@pytest.mark.parametrize(("statistic", "adjusts"), [("ancova", True), ("studentized", False)])
def test_the_methods_say_how_covariates_enter_the_adjustment(plain_site, statistic, adjusts):
    bilirubin = {"name": "bilirubin", "type": "continuous", "transform": "log", "missing": "mean"}
    trial = Trial.create(
        plain_site.user("lead"),
        covariates=[bilirubin | {"cuts": [2]}],
        outcomes=[{"name": "score", "type": "continuous", "statistic": statistic}],
        balance={"method": "minimization"},
    )
    text = words(trial.get("/report"))
    assert ("The adjustment uses the log of bilirubin." in text) == adjusts
    assert ("of bilirubin stands at the mean of those analysed" in text) == adjusts


def test_a_name_that_the_plots_font_lacks_is_left_to_the_readers():
    drawn = {name: render(love([name], [0.1], 0.2, ["a", "b"])) for name in ("Größe", "年齢<b>")}
    assert b"<text" not in drawn["Größe"]
    assert ">年齢&lt;b&gt;</text>" in drawn["年齢<b>"].decode()
