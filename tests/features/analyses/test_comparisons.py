"""Analyses of more than two arms, from the request to the report and `verify`."""

import copy
import csv
import io

import numpy as np
import pytest

from rerand.cli.displays.analyses import show_analyses, show_analysis
from rerand.record.format1.fields import REQUIRED_FIELDS
from rerand.record.many_arm_fields import with_many_arms
from rerand.verify import Mismatch, verify_bundle
from rerand.verify.findings import compare_fields
from tests.support import bundles, data
from tests.support.api import Trial, ok, places, problem
from tests.support.console import HOME, Visitor, words
from tests.support.finished_arms import THREE_ARMS, finished_arms, synthetic_outcomes

pytestmark = pytest.mark.long

ANY_DOSE = {"name": "Any dose", "weights": {"low": 0.5, "high": 0.5, "placebo": -1}}


@pytest.fixture(autouse=True)
def fixed_seed(monkeypatch):
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(1))


def test_every_kind_of_outcome_is_compared_shown_and_verified(site, tmp_path, capsys):
    plan = {"replicates": 199, "prespecified": [{"contrasts": [ANY_DOSE]}]}
    trial, table = finished_arms(site.user("lead"), analysis=plan)
    primary = trial.analyse(family=True)
    low, high = primary["comparisons"]
    assert [low["arms"], high["arms"]] == [["low", "placebo"], ["high", "placebo"]]
    assert primary["p_value"] <= 0.01
    assert low["p_value"] <= low["adjusted_p_value"] <= 0.05
    assert low["interval"][0] < 2 < low["interval"][1]
    means = table.groupby("arm").score.mean()
    assert high["unadjusted"]["estimate"] == pytest.approx(means["high"] - means["placebo"])

    died = trial.analyse(outcome="died")
    survival = trial.analyse(outcome="survival")
    effects = [entry["effect"] for entry in died["comparisons"][0]["intervals"]]
    assert effects == ["risk-difference", "risk-ratio", "odds-ratio"]
    assert survival["comparisons"][0]["effect"] == "hazard-ratio"

    planned = trial.analyse(contrasts=[ANY_DOSE])
    chosen = trial.analyse(contrasts=[{"arms": ["high", "low"]}])
    assert [each["exploratory"] for each in (primary, planned, chosen)] == [False, False, True]
    assert chosen["comparisons"][0]["estimate"] == pytest.approx(high["estimate"] - low["estimate"])
    assert trial.analyse(contrasts=[ANY_DOSE])["number"] == planned["number"]
    refused = trial.post("/analyses", json={"contrasts": [{"arms": ["low", "sham"]}]})
    assert places(problem(refused, 422)) == [(None, "contrasts")]

    report = words(trial.get("/report"))
    for expected in ("all 3 arms are alike", "high against low", "Large-sample", "step-down"):
        assert expected in report
    verified = verify_bundle(trial.export(tmp_path)).analyses
    assert verified[0]["comparisons"][0]["adjusted_p_value"] == low["adjusted_p_value"]

    views = ok(trial.get("/analyses"))
    for view in views:
        show_analysis(view)
    assert "“Any dose” are 0.5 for low, 0.5 for high and -1 for placebo" in capsys.readouterr().out
    for listed in (views, verified):
        show_analyses(listed)
        assert f"{chosen['comparisons'][0]['estimate']:.4g}" in capsys.readouterr().out


def test_two_arms_take_no_contrasts_and_are_shown_none(plain_site):
    trial = Trial.create(plain_site.user("lead"))
    analysis = trial.run()
    assert not {"comparisons", "contrasts", "exact", "notes", "periods"} & set(analysis)
    refused = trial.post("/analyses", json={"contrasts": [{"arms": ["placebo", "drug"]}]})
    assert "only one comparison" in problem(refused, 422)["errors"][0]["message"]


def test_a_closed_arm_is_reported_with_its_chances_and_its_caveat(site, tmp_path):
    trial, _ = finished_arms(site.user("lead"), close=("low", True))
    analysis = trial.analyse()
    assert [each.get("concurrent_subjects") for each in analysis["comparisons"]] == [30, None]
    assert words(trial.get("/report")).count("no longer exact for that arm") >= 2

    rows = list(csv.DictReader(io.StringIO(trial.get("/analyses/1/chances").text)))
    stated, chances = [
        np.reshape([float(row[name]) for row in rows], (60, 3))
        for name in ("stated_chance", "chance")
    ]
    assert stated.tolist() == [[1 / 3] * 3] * 30 + [[0, 0.5, 0.5]] * 30
    assert np.abs(chances - stated).max() < 4.5 * np.sqrt(0.25 / 199)

    sealed = ok(trial.get("/reference"))["summary"]
    assert sealed["chances"] == analysis["trust"]["chances"]
    assert sealed["lowest_chance"] == chances[stated > 0].min()
    assert verify_bundle(trial.export(tmp_path)).unchecked == []


def test_a_monitor_compares_the_arms_so_far(plain_site, tmp_path):
    trial = Trial.create(plain_site.user("lead"), edition=2, arms=THREE_ARMS)
    monitor = Trial(plain_site.user("monitor"))
    ok(trial.request("PUT", "/members/monitor", json={"roles": ["monitor"]}))
    trial.enroll(1, 24)
    trial.record(1, 20)
    look = ok(monitor.post("/interim?wait=60", json={"outcome": "cured"}))
    assert sum(look["comparisons"][0]["analysed"]) < 20
    assert "interim look" in look["warnings"][0]
    assert ok(trial.get("/analyses")) == []

    trial.enroll(25, 12)
    trial.unblind()
    (verified,) = verify_bundle(trial.export(tmp_path)).analyses
    assert verified["comparisons"][1]["p_value"] == look["comparisons"][1]["p_value"]


def test_clusters_are_compared_by_their_patients_means(plain_site, tmp_path):
    clusters = {"clusters": {"patient_column": "person"}}
    trial = Trial.create(plain_site.user("lead"), edition=2, arms=THREE_ARMS, **clusters)
    assignments = trial.enroll(1, 18)["assignments"]
    random = np.random.default_rng(0)
    patients = []
    cured = {"low": [], "high": [], "placebo": []}
    for size, cluster in enumerate(assignments, 2):
        for number in range(size):
            outcomes = {"score": random.normal(), "cured": int(random.random() < 0.5)}
            patients.append({"id": cluster["id"], "patient": str(number), "outcomes": outcomes})
            cured[cluster["arm"]].append(outcomes["cured"])
    ok(trial.post("/outcomes", json={"subjects": patients}))
    trial.unblind()

    assert trial.analyse(family=True)["comparisons"][0]["analysed"] == [6, 6]
    by_patient = trial.analyse(outcome="cured", weighting="sample")["comparisons"][0]
    expected = np.mean(cured["low"]) - np.mean(cured["placebo"])
    assert by_patient["estimate"] == pytest.approx(expected)
    assert "all 18 clusters" in words(trial.get("/report"))
    assert len(verify_bundle(trial.export(tmp_path)).analyses) == 2


def test_the_console_shows_a_factorial_and_takes_typed_comparisons(plain_site):
    factors = [{"name": "<x-evil>"}, {"name": "statin", "levels": ["80 mg", "none"]}]
    trial, table = finished_arms(plain_site.user("lead"), sizes=[48], factors=factors)
    trial.analyse()
    visitor = Visitor(plain_site, "lead")
    response = visitor.get(f"{HOME}/results/1")
    assert "<x-evil>" not in response.text
    cells = table.groupby("arm").score.agg(["mean", "std"])
    alone = cells.loc["no <x-evil> + 80 mg"]
    for expected in (
        "Main effect of statin",
        "Interaction <x-evil> × statin",
        f"no <x-evil> {alone['mean']:.4g} ({alone['std']:.3g}) n = 12",
        "a main effect is still that average",
    ):
        assert expected in words(response)

    refused = visitor.submit(f"{HOME}/results", outcome="score", contrasts="statin against none")
    assert "cannot be read" in words(refused)
    visitor.submit(f"{HOME}/results", outcome="score", contrasts="statin\r\n\r\nevery pair")
    chosen = ok(trial.get("/analyses/2?wait=60"))
    assert (len(chosen["comparisons"]), chosen["exploratory"]) == (7, True)
    assert "all 4 arms are alike" in visitor.page(f"{HOME}/results")


def places_in(value, path=()):
    """The path to everything inside a record. Of a list, the first item stands for all."""
    items = []
    if isinstance(value, dict):
        items = list(value.items())
    elif isinstance(value, list):
        items = list(enumerate(value))[:1]
    for key, item in items:
        yield (*path, key)
        yield from places_in(item, (*path, key))


def test_tampering_with_a_comparison_is_caught(plain_site, tmp_path):
    def with_gaps(arms, ages):
        outcomes = synthetic_outcomes(arms, ages)
        return outcomes | {"died": np.where(np.arange(len(arms)) % 5, outcomes["died"], np.nan)}

    options = {"close": ("low", True), "values": with_gaps, "analysis": {"replicates": 39}}
    trial, _ = finished_arms(plain_site.user("lead"), **options)
    analysis = trial.analyse(outcome="died", alternative="less", margin=0.1, family=True)
    assert "worst_cases" in analysis["comparisons"][0]
    contents = bundles.members(trial.export(tmp_path))

    def failure(action, change):
        log = bundles.events(contents)
        change(bundles.body(log, action))
        with pytest.raises(Mismatch) as caught:
            verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))
        return str(caught.value)

    def improve(result):
        result["comparisons"][1]["adjusted_p_value"] /= 2

    completed = "analysis.completed"
    assert "comparisons 2 adjusted_p_value differs" in failure(completed, improve)
    assert "comparisons is not recorded" in failure(completed, lambda r: r.pop("comparisons"))
    assert "wrong number of entries" in failure(completed, lambda r: r["comparisons"].pop())
    assert "chances is not recorded" in failure("reference.sealed", lambda r: r.pop("chances"))

    true = bundles.body(bundles.events(contents), completed)
    required = with_many_arms(REQUIRED_FIELDS)["result"]
    for *steps, last in places_in(true):
        forged = holder = copy.deepcopy(true)
        for step in steps:
            holder = holder[step]
        del holder[last]
        with pytest.raises(Mismatch):
            compare_fields("its", forged, true, required)
