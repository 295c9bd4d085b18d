"""Ordinary steps that, in an unlucky order, would put something false on the record."""

import json

import pytest

from rerand.features.outcomes import actions as outcomes
from rerand.features.recovery import operator
from rerand.verify import Mismatch, verify_bundle
from tests.support import data
from tests.support.api import Trial, ok, places, problem
from tests.support.site import Site
from tests.support.working import work_off

WHY = {"reason": "As the protocol says"}


def named(*ids):
    return [s | {"id": i} for s, i in zip(data.subjects(1, len(ids)), ids, strict=True)]


def test_an_id_that_a_spreadsheet_made_a_decimal_is_the_same_subject(quiet_site):
    trial = Trial.create(quiet_site.user("investigator"), waiting_list={"cohort_size": 4})
    whole, decimal = named("1001", "1001.0")
    assert places(problem(trial.send_cohort([whole, decimal], wait=0), 409)) == [(2, "id")]
    ok(trial.post("/subjects", json=whole))
    assert "as 1001" in problem(trial.post("/subjects", json=decimal), 409)["detail"]


@pytest.fixture
def enrolled(quiet_site):
    trial = Trial.create(quiet_site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 4), wait=0), 202)
    return trial


def score(trial, value, **more):
    subjects = [{"id": "P1", "outcomes": {"score": value}}]
    return trial.post("/outcomes", json={"subjects": subjects, **more})


def with_missing_code(trial):
    design = ok(trial.get())["design"]
    design["outcomes"][0]["missing_codes"] = ["-99"]
    return trial.post("/amendments", json=WHY | {"design": design})


def test_a_new_missing_code_leaves_no_such_number_in_the_analysis(enrolled):
    ok(score(enrolled, -99))
    assert places(problem(with_missing_code(enrolled), 422)) == [(None, "score")]
    ok(score(enrolled, None, **WHY))
    ok(with_missing_code(enrolled))


def test_outcomes_are_not_stored_under_a_design_that_was_amended_meanwhile(enrolled, monkeypatch):
    read = outcomes.read_outcomes

    def read_while_amended(*arguments, **options):
        ok(with_missing_code(enrolled))
        return read(*arguments, **options)

    monkeypatch.setattr(outcomes, "read_outcomes", read_while_amended)
    assert "send it again" in problem(score(enrolled, -99), 409)["detail"]


def restore(trial, site, backup):
    site.close()
    operator.restore(site.settings, backup)
    site = Site(site.settings.home)
    return Trial(site.client(trial.client.headers["Authorization"].split()[1])), site


def test_a_closed_trial_is_not_locked_without_the_outcomes_that_a_restore_lost(
    quiet_site, enrolled, tmp_path
):
    ok(enrolled.post("/close"), 202)
    work_off(quiet_site)
    operator.back_up(quiet_site.service.database, backup := tmp_path / "backup")
    enrolled.record(1, 4)
    trial, site = restore(enrolled, quiet_site, backup)

    assert "restored" in problem(trial.post("/lock"), 409)["detail"]
    trial.record(1, 4)
    ok(trial.post("/recovery", json=WHY | {"cohorts": 1}))
    ok(trial.post("/lock"))
    assert "after a restore" in str(verify_bundle(trial.export(tmp_path)).notes)
    site.close()


def test_a_receipt_from_before_a_restore_vouches_only_for_its_cohort(
    quiet_site, enrolled, tmp_path
):
    """The backup has cohort 1, but not yet its allocation, and nothing of cohort 2."""
    operator.back_up(quiet_site.service.database, backup := tmp_path / "backup")
    ok(enrolled.send_cohort(data.subjects(5, 4), wait=0), 202)
    work_off(quiet_site)
    (kept := tmp_path / "kept").mkdir()
    saved = [ok(enrolled.get(f"/recovery/cohorts/{k}")) for k in (1, 2)]
    for k, cohort in enumerate(saved, 1):
        (kept / f"{k}.json").write_text(json.dumps(cohort))
    trial, site = restore(enrolled, quiet_site, backup)
    work_off(site)
    lost = problem(trial.post("/emergencies", json=WHY | {"id": "P5"}), 404)
    assert "restored" in lost["detail"]

    ok(trial.post("/recovery/cohorts", json=saved[1]), 202)
    work_off(site)
    with pytest.raises(Mismatch, match="rewritten"):
        verify_bundle(trial.export(tmp_path), checkpoints=[kept / "1.json"])
    ok(trial.post("/recovery", json=WHY | {"cohorts": 2}))
    report = verify_bundle(trial.export(tmp_path), checkpoints=[kept])
    assert report.checkpoints == 0
    assert sum("only for that cohort" in line for line in report.unchecked) == 2
    site.close()
