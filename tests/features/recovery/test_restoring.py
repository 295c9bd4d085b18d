"""A restore that loses cuts, amendments and removals."""

import pytest

from rerand.features.recovery import operator
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok, problem
from tests.support.site import Site
from tests.support.staff import subjects
from tests.support.working import cohorts, register, work_off

WHY = {"reason": "Every site has answered"}
CONSENT = {"confirmations": {"consent": True}}


@pytest.mark.long
def test_cuts_and_amendments_come_back_exactly_and_the_list_waits(tmp_path, clock, monkeypatch):
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(1))
    site = Site(home := tmp_path / "home")
    design = {"site_column": "hospital", "sites": ["North", "South"], "confirmations": ["consent"]}
    rule = {"cohort_size": 16, "max_wait_hours": 24}
    trial = Trial.create(site.user("investigator"), waiting_list=rule, blinded=True, **design)
    register(trial, 1, 3, **CONSENT)
    operator.back_up(site.service.database, backup := tmp_path / "backup")

    ok(trial.post("/waiting/removals", json=WHY | {"id": "P2"}))
    ok(trial.post("/waiting/corrections", json=WHY | {"id": "P3", "covariates": {"age": 33}}))
    ok(trial.post("/amendments", json=WHY | {"add_sites": ["East"]}))
    ok(trial.post("/amendments", json=WHY | {"planned_size": 16, "remaining_budget": 3000}))
    register(trial, 4, 14, "East", **CONSENT)
    work_off(site)
    register(trial, 20, **CONSENT)
    ok(trial.post("/waiting/cut", json=WHY), 202)
    work_off(site)
    first, second = (ok(trial.get(f"/recovery/cohorts/{k}")) for k in (1, 2))
    results = [ok(trial.get(f"/cohorts/{k}"))["assignments"] for k in (1, 2)]
    site.close()

    operator.restore(site.settings, backup)
    site = Site(home)
    trial = Trial(site.client(trial.client.headers["Authorization"].split()[1]))
    clock.advance(days=2)
    work_off(site)
    assert (cohorts(trial), ok(trial.get("/waiting"))["held"]) == ([], 3)
    problem(trial.post("/waiting/cut", json=WHY), 409)
    problem(trial.post("/subjects", json=subjects(30, 1)[0] | CONSENT), 409)
    problem(trial.post("/amendments", json=WHY | {"add_sites": ["East"]}), 409)

    misremembered = first["design"] | {"balance": {"budget": 2}}
    refusal = problem(trial.post("/recovery/cohorts", json=first | {"design": misremembered}), 409)
    assert "would not get the arms" in refusal["detail"]
    assert ok(trial.get())["design_version"] == 1

    for saved in (first, second, first):
        ok(trial.post("/recovery/cohorts", json=saved), 202)
    work_off(site)
    for k, saved in enumerate((first, second), 1):
        again = ok(trial.get(f"/cohorts/{k}"))
        assert again["assignments"] == results[k - 1]
        assert again["receipt"]["fingerprints"] == saved["receipt"]["fingerprints"]

    finish = WHY | {"cohorts": 2}
    assert "list holds 1" in problem(trial.post("/recovery", json=finish), 409)["detail"]
    ok(trial.post("/waiting/removals", json=WHY | {"id": "P2"}))
    assert ok(trial.post("/recovery", json=finish))["design_version"] == 3
    register(trial, 30, **CONSENT)
    assert verify_bundle(trial.export(tmp_path)).state == "enrolling"
    site.close()


def test_the_list_is_cut_again_once_the_sites_have_confirmed_it(quiet_site, tmp_path):
    design = {"site_column": "hospital", "waiting_list": {"cohort_size": 2}}
    trial = Trial.create(quiet_site.user("investigator"), **design)
    register(trial, 1, 2)
    operator.pause_all(quiet_site.service.database)
    work_off(quiet_site)
    assert cohorts(trial) == []
    ok(trial.post("/recovery", json=WHY | {"cohorts": 0, "waiting": 2}))
    work_off(quiet_site)
    assert cohorts(trial) == [("P1 P2", "size")]
    verify_bundle(trial.export(tmp_path))


def test_a_cohort_comes_back_from_a_cumulative_export(tmp_path):
    site, everyone = Site(home := tmp_path / "home"), {"subjects": data.subjects(1, 8)}
    trial = Trial.create(site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 4), wait=0), 202)
    operator.back_up(site.service.database, backup := tmp_path / "backup")
    ok(trial.post("/cohorts?skip_enrolled=true", json=everyone), 202)
    work_off(site)
    lost = ok(trial.get("/cohorts/2"))
    site.close()

    operator.restore(site.settings, backup)
    trial = Trial((site := Site(home)).client(trial.client.headers["Authorization"].split()[1]))
    body = everyone | {"receipt": lost["receipt"]}
    for _ in range(2):
        ok(trial.post("/recovery/cohorts?skip_enrolled=true", json=body), 202)
    work_off(site)
    assert ok(trial.get("/cohorts/2"))["assignments"] == lost["assignments"]
    site.close()
