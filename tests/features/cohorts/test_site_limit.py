"""The limit on sites, where the design does not list them."""

from rerand import limits
from rerand.features.recovery import operator
from rerand.verify import verify_bundle
from tests.support.api import Trial, ok, problem
from tests.support.site import Site
from tests.support.staff import subjects
from tests.support.working import register, work_off

WHY = {"reason": "Moved house"}


def at(first, *sites):
    return [subjects(number, 1, site)[0] for number, site in enumerate(sites, first)]


def refused(response):
    return f"limited to {limits.SITES:,} sites" in problem(response, 409)["detail"]


def test_a_cohort_cannot_bring_the_2001st_site(quiet_site):
    trial = Trial.create(quiet_site.user("investigator"), site_column="hospital")
    names = [f"Site {number}" for number in range(2001)]
    assert refused(trial.send_cohort(at(1, *names), wait=0))
    ok(trial.send_cohort(at(1, *names[:2000]), wait=0), 202)
    assert refused(trial.send_cohort(at(2001, "Site 1", names[-1]), wait=0))
    ok(trial.send_cohort(at(2001, "Site 1", "SITE  2"), wait=0), 202)


def test_the_waiting_list_and_corrections_count_and_are_counted(idle_site, monkeypatch):
    monkeypatch.setattr(limits, "SITES", 3)
    design = {"site_column": "hospital", "waiting_list": {"cohort_size": 10}}
    trial = Trial.create(idle_site.user("investigator"), **design)
    ok(trial.send_cohort(at(1, "A", "A"), wait=0), 202)
    ok(trial.post("/corrections", json=WHY | {"id": "P1", "site": "B"}))
    register(trial, 3, site="C")

    assert refused(trial.post("/subjects", json=at(4, "D")[0]))
    assert refused(trial.post("/subjects?dry_run=true", json=at(4, "D")[0]))
    assert refused(trial.send_cohort(at(4, "D"), wait=0))
    assert refused(trial.post("/corrections", json=WHY | {"id": "P2", "site": "D"}))
    assert refused(trial.post("/waiting/corrections", json=WHY | {"id": "P3", "site": "D"}))

    ok(trial.post("/waiting/corrections", json=WHY | {"id": "P3", "site": "b"}))
    register(trial, 4, site="D")


def test_a_trial_past_the_limit_goes_on_and_comes_back(tmp_path, monkeypatch):
    site = Site(tmp_path / "home")
    client = site.user("investigator")
    trial = Trial.create(client, site_column="hospital")
    ok(trial.send_cohort(at(1, "A", "B", "C", "D"), wait=0), 202)
    work_off(site)
    operator.back_up(site.service.database, tmp_path / "backup.db")
    ok(trial.send_cohort(at(5, "E", "F"), wait=0), 202)
    work_off(site)
    saved = ok(trial.get("/recovery/cohorts/2"))
    site.close()

    monkeypatch.setattr(limits, "SITES", 3)
    operator.restore(site.settings, tmp_path / "backup.db")
    site = Site(tmp_path / "home")
    with site.running_jobs():
        trial = Trial(site.client(client.headers["Authorization"].removeprefix("Bearer ")))
        ok(trial.post("/recovery/cohorts?wait=60", json=saved))
        ok(trial.post("/recovery", json={"cohorts": 2, "reason": "Asked every site"}))
        assert refused(trial.send_cohort(at(7, "A", "G")))
        ok(trial.send_cohort(at(7, "a", "F")))
        trial.unblind()
        assert verify_bundle(trial.export(tmp_path)).state == "unblinded"
    site.close()
