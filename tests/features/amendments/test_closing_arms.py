"""Closing an arm by amendment."""

import pytest

from rerand.features.recovery import operator
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok, places, problem
from tests.support.console import HOME, Visitor, hidden, words
from tests.support.many_arms import DOSE_FINDING, arms_at, closing
from tests.support.site import Site
from tests.support.staff import Staff
from tests.support.working import register, work_off

NOT_EXACT = "no longer exact for that arm"


def preview(trial, body):
    return trial.post("/amendments?dry_run=true", json=body)


def warnings_of(response):
    return " ".join(ok(response)["effect"]["warnings"])


def arms_of(trial, cohort):
    return [subject["arm"] for subject in ok(trial.get(f"/cohorts/{cohort}"))["assignments"]]


def test_only_an_arm_that_may_close_is_closed_and_only_once(quiet_site):
    lead = quiet_site.user("lead")
    trial = Trial.create(lead, edition=2, arms=arms_at(1, 1, 1, 1))
    assert "The arms are: arm 0," in str(problem(preview(trial, closing("arm 9")), 422))
    assert "the control" in str(problem(preview(trial, closing("arm 3")), 422))
    unanswered = problem(preview(trial, {"close_arms": [{"arm": "arm 0"}]}), 422)
    assert "on_outcomes" in str(places(unanswered))
    unexplained = trial.post("/amendments", json=closing("arm 0") | {"reason": None})
    assert places(problem(unexplained, 422)) == [(None, "reason")]

    original = ok(trial.get())["design"]
    ok(trial.post("/amendments", json=closing("arm 0")), 201)
    assert "closed already" in str(problem(preview(trial, closing("arm 0", True)), 422))
    assert "stays closed" in str(problem(preview(trial, {"design": original}), 422))
    second = ok(trial.post("/amendments", json=closing("arm 2")), 201)
    assert [closure["arm"] for closure in second["closures"]] == ["arm 2"]
    assert "two must stay open" in str(problem(preview(trial, closing("arm 1")), 422))
    assert "closures" not in ok(preview(trial, {"ceiling": 90}))


def test_a_new_trial_and_a_practice_copy_begin_with_every_arm_open(quiet_site):
    lead = quiet_site.user("lead")
    trial = Trial.create(lead, **DOSE_FINDING)
    original = ok(trial.get())["design"]
    amended = ok(trial.post("/amendments", json=closing("high")), 201)["design"]
    refused = lead.post("/v1/trials", json=amended | {"name": "second"})
    assert places(problem(refused, 422)) == [(None, "arms[2].closed")]

    copy = ok(trial.post("/practice", json={}), 201)
    assert copy["design"]["arms"] == original["arms"]
    assert "In the copy, high is open" in " ".join(copy["warnings"])


@pytest.mark.long
def test_a_pending_cohort_keeps_its_chances_and_those_who_wait_get_the_new(quiet_site, tmp_path):
    sites = {"site_column": "hospital", "sites": ["North", "South"]}
    rule = {"waiting_list": {"cohort_size": 6}}
    trial = Trial.create(quiet_site.user("lead"), **DOSE_FINDING, **sites, **rule)
    register(trial, 1, 4)
    ok(trial.post("/waiting/cut", json={"reason": "The week is over"}), 202)
    register(trial, 5, 6)

    shown = ok(preview(trial, closing("low")))
    assert [chance["was"] for chance in shown["chances"]] == [1 / 4, 1 / 4, 1 / 2]
    assert [chance["now"] for chance in shown["chances"]] == [0, 1 / 3, 2 / 3]
    assert [shown["effect"][when]["plain_distance"] for when in ("before", "after")] == [9, 6]
    said = warnings_of(trial.post("/amendments", json=closing("low")))
    assert "From cohort 2 on, the chances are 1 in 3 for high and 2 in 3 for placebo." in said
    assert "Cohort 1 is already enrolled, and not yet allocated" in said
    assert "The 6 on the waiting list will get the new chances" in said

    work_off(quiet_site)
    assert sorted(arms_of(trial, 1)) == ["high", "low", "placebo", "placebo"]
    assert sorted(arms_of(trial, 2)) == ["high"] * 2 + ["placebo"] * 4
    assert "after low was closed" in " ".join(verify_bundle(trial.export(tmp_path)).checked)


@pytest.mark.long
def test_the_grounds_are_on_record_and_an_earlier_look_is_pointed_out(plain_site, tmp_path):
    arms = arms_at(1, 1, 1, 1, 1)
    staff = Staff(plain_site, edition=2, arms=arms, planned_cohorts=[30, 12])
    lead = staff.investigator
    staff.enroll(1, 30)
    ok(lead.post("/outcomes", json={"subjects": data.outcomes(1, 30)}))
    for role in ("statistician", "coordinator", "monitor"):
        problem(staff.amend(by=role, **closing("arm 0")), 403)
    said = warnings_of(staff.amend(**closing("arm 0")))
    assert "the pharmacist can list them" in said
    assert "interim look" not in said
    assert "not yet allocated" not in said

    ok(staff.monitor.post("/interim", json={"statistic": "ancova"}), 201, 202)
    assert "has had an interim look" in warnings_of(staff.amend(**closing("arm 1")))
    assert "interim look" not in warnings_of(staff.amend(**closing("arm 2", on_outcomes=True)))

    closures = [view["closures"][0] for view in ok(staff.coordinator.get("/amendments"))]
    assert [closure["interim_looks"] for closure in closures] == [0, 1, 1]
    assert [NOT_EXACT in closure["in_words"] for closure in closures] == [False, True, True]
    assert "But an interim look came before it" in closures[1]["in_words"]
    report = words(lead.get("/report"))
    assert all(closure["in_words"] in report for closure in closures)

    notes = verify_bundle(staff.auditor.export(tmp_path)).notes
    notes = [note for note in notes if "closed the arm" in note]
    assert [NOT_EXACT in note for note in notes] == [False, True, True]
    assert "closed the arm arm 1 from cohort 2 on" in notes[1]
    log = lead.get("/audit?format=text").text
    assert "closing the arm arm 2 by a decision that looked at this trial's outcomes" in log

    lead.close()
    problem(staff.amend(ceiling=99), 409)


@pytest.mark.long
def test_the_console_asks_about_outcomes_and_shows_the_new_chances(plain_site):
    trial = Trial.create(plain_site.user("lead"), **DOSE_FINDING)
    trial.enroll(1, 12)
    trial.record(1, 12)
    visitor = Visitor(plain_site, "lead")
    assert "Digit Arm 0 low 1 high 2 placebo 3 placebo" in visitor.page(f"{HOME}/balance/1")
    assert "Arm to close None low high Did" in visitor.page(f"{HOME}/design/amend")

    form = {"reason": "Out of stock", "close_arms": "high"}
    unanswered = visitor.submit(f"{HOME}/design/amend", **form)
    assert unanswered.status_code == 422
    assert "Say whether the decision looked" in words(unanswered)
    checked = visitor.submit(f"{HOME}/design/amend", **form, on_outcomes="no")
    assert "low 25% 33.3% high 25% 0% placebo 50% 66.7%" in words(checked)
    assert "The arms of this trial can be seen, and it has outcomes" in words(checked)
    done = visitor.submit(f"{HOME}/design/amend/check", draft=hidden(checked, "draft"), sure="yes")
    assert "The arm high is closed, by a decision that did not look" in words(done)
    assert "Close an arm" not in visitor.page(f"{HOME}/design/amend")
    assert "high" not in arms_of(trial, trial.enroll(13, 12)["number"])


@pytest.mark.long
def test_a_closure_that_a_restore_lost_comes_back_with_its_cohort(tmp_path):
    site = Site(tmp_path / "home")
    with site.running_jobs():
        trial = Trial.create(site.user("lead"), **DOSE_FINDING)
        original = ok(trial.get())["design"]
        trial.enroll(1, 12)
        operator.back_up(site.service.database, tmp_path / "backup")
        ok(trial.post("/amendments", json=closing("low", on_outcomes=True)), 201)
        lost = trial.enroll(13, 12)
        saved = ok(trial.get("/recovery/cohorts/2"))
    site.close()

    operator.restore(site.settings, tmp_path / "backup")
    site = Site(tmp_path / "home")
    with site.running_jobs():
        trial = Trial(site.client(trial.client.headers["Authorization"].split()[1]))
        reminder = "These arms are open: low, high, placebo. If one was closed after the backup"
        assert reminder in " ".join(ok(trial.get())["warnings"])
        assert reminder in Visitor(site, "lead").page(f"{HOME}/recovery")

        unamended = trial.post("/recovery/cohorts", json=saved | {"design": original})
        assert "may have closed an arm" in problem(unamended, 409)["detail"]
        otherwise_amended = original | {"ceiling": 90}
        without_closure = trial.post(
            "/recovery/cohorts", json=saved | {"design": otherwise_amended}
        )
        assert "would not get the arms that it had" in problem(without_closure, 409)["detail"]
        again = ok(trial.post("/recovery/cohorts?wait=60", json=saved), 201)
        assert again["assignments"] == lost["assignments"]
        ok(trial.post("/recovery", json={"cohorts": 2, "reason": "Asked the sites"}))
        assert NOT_EXACT in " ".join(verify_bundle(trial.export(tmp_path)).notes)
    site.close()
