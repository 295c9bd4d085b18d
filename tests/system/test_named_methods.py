"""A whole trial under blocks, the big stick and minimization, as its staff and auditor see it."""

import re
import subprocess
import sys

import pytest

from rerand.cli.displays.subjects import show_cohorts
from rerand.cli.displays.trials import show_reference_set, show_trial
from rerand.features.recovery import operator
from rerand.stats import Design, simulate
from rerand.verify import verify_bundle
from tests.support import designs
from tests.support.api import Trial, ok
from tests.support.console import HOME, Visitor, words
from tests.support.data import ROOT
from tests.support.site import Site

pytestmark = pytest.mark.long

SIZES = [1, 1, 7, 1, 6, 1, 9]
AMENDED_FROM = 5
KEYS_AND_WORDS = {
    "blocks-in-strata": ({"block_sizes": [3, 9]}, "drawn with equal chances from 3, 9."),
    "big-stick": ({"max_imbalance": 2}, "The bound is 2."),
    "minimization-in-strata": ({"q": 0.9}, "with a chance of 0.9."),
}
OF_OTHER_METHODS = re.compile("threshold|budget|their cap", re.IGNORECASE)


def mapping_of(kind, **changes):
    """At 2:1, with two levels of a covariate and of the strata. An amendment adds a third."""
    mapping = designs.mapping(kind, SIZES, weights=(2, 1), edition=2, name="study", **changes)
    mapping["balance"] |= KEYS_AND_WORDS[kind][0]
    mapping["covariates"][3] = {"name": "x3", "type": "categorical", "levels": ["a", "b"]}
    mapping["covariates"][4]["levels"] = ["a", "b"]
    mapping["outcomes"][0]["statistic"] = "difference"  # The default needs larger arms.
    return mapping


def cohorts():
    made = designs.cohorts(SIZES)
    for number, cohort in enumerate(made, 1):
        if number < AMENDED_FROM:
            cohort["site"][cohort["site"] == "c"] = "b"
        else:
            cohort["site"][-1] = "c"
        cohort["x3"] = cohort["site"][::-1]
    return made


def subjects_by_cohort(mapping):
    firsts = [sum(SIZES[:index]) for index in range(len(SIZES))]
    return [designs.as_subjects(mapping, *each) for each in zip(cohorts(), firsts, strict=True)]


def arms_of(cohort):
    return [int(subject["arm"] == "placebo") for subject in cohort["assignments"]]


@pytest.mark.parametrize("kind", KEYS_AND_WORDS)
def test_a_trial_from_its_creation_to_its_audit(kind, plain_site, tmp_path, capsys):
    mapping = mapping_of(kind)
    trial = Trial.create(plain_site.user("investigator"), mapping)
    arms = []
    for number, subjects in enumerate(subjects_by_cohort(mapping), 1):
        if number == AMENDED_FROM:
            change = {"add_levels": {"x3": ["c"], "site": ["c"]}, "reason": "A new site"}
            ok(trial.post("/amendments", json=change), 201)
        if number == len(SIZES):
            plain_site.sql("DELETE FROM running_states")
        arms += arms_of(ok(trial.send_cohort(subjects), 201))
    outcomes = [{"id": f"P{n}", "outcomes": {"score": n % 7}} for n in range(len(arms))]
    ok(trial.post("/outcomes", json={"subjects": outcomes}))

    without_seed = verify_bundle(trial.export(tmp_path))
    assert "Distances, given the recorded arms of 7 cohorts" in without_seed.checked
    assert "follow the method's rule" in " ".join(without_seed.unchecked)
    _, sentence = KEYS_AND_WORDS[kind]
    without_value = re.split(r"\d", sentence)[0]
    assert without_value not in words(trial.get("/report"))

    view = trial.unblind()
    assert trial.analyse()["status"] == "done"
    bundle = trial.export(tmp_path)
    assert verify_bundle(bundle, plain_runs=3).unchecked == []
    subprocess.run([sys.executable, ROOT / "docs" / "check_bundle.py", bundle], check=True)
    amendments = {AMENDED_FROM: Design.model_validate(view["design"])}
    seed = bytes.fromhex(view["seed"])
    runs = simulate(Design(**mapping), cohorts(), runs=1, seed=seed, amendments=amendments)
    assert runs.arms[0].tolist() == arms

    report = words(trial.get("/report"))
    assert sentence in report
    visitor = Visitor(plain_site, "investigator")
    pages = [visitor.page(HOME + path) for path in ("", "/design", "/balance", "/balance/3")]
    show_trial(view)
    show_cohorts(ok(trial.get("/cohorts")))
    show_reference_set(trial.close())
    for text in (report, *pages, capsys.readouterr().out):
        assert not OF_OTHER_METHODS.search(text)


@pytest.mark.parametrize("kind", ["blocks-in-strata", "minimization-in-strata"])
def test_lost_cohorts_come_back_with_the_same_arms(kind, tmp_path):
    mapping = mapping_of(kind)
    first, *later = subjects_by_cohort(mapping)[: AMENDED_FROM - 1]
    site = Site(tmp_path / "home")
    with site.running_jobs():
        trial = Trial.create(site.user("investigator"), mapping)
        ok(trial.send_cohort(first), 201)
        operator.back_up(site.service.database, tmp_path / "backup")
        lost = [ok(trial.send_cohort(subjects), 201) for subjects in later]
    site.close()

    operator.restore(site.settings, tmp_path / "backup")
    site = Site(tmp_path / "home")
    with site.running_jobs():
        trial = Trial(site.client(trial.client.headers["Authorization"].split()[1]))
        for subjects, cohort in zip(later, lost, strict=True):
            body = {"subjects": subjects, "receipt": cohort["receipt"]}
            again = ok(trial.post("/recovery/cohorts?wait=60", json=body), 201)
            assert arms_of(again) == arms_of(cohort)
        ok(trial.post("/recovery", json={"cohorts": 1 + len(later), "reason": "Asked the sites"}))
        trial.unblind()
        assert verify_bundle(trial.export(tmp_path)).unchecked == []
    site.close()


def test_a_waiting_list_forms_its_cohorts(plain_site, tmp_path):
    mapping = mapping_of("big-stick", waiting_list={"cohort_size": 3})
    trial = Trial.create(plain_site.user("investigator"), mapping)
    for subject in subjects_by_cohort(mapping)[2][:6]:
        ok(trial.post("/subjects?wait=60", json=subject), 201)
    assert [cohort["size"] for cohort in ok(trial.get("/cohorts"))] == [3, 3]
    trial.unblind()
    assert verify_bundle(trial.export(tmp_path)).unchecked == []
