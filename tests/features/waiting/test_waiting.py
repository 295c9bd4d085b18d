"""The waiting list through the API."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from rerand.runner.running import run_job
from rerand.stats.design.waiting import WaitingList
from rerand.verify import verify_bundle
from tests.support.api import Trial, ok, places, problem
from tests.support.site import Site
from tests.support.staff import Staff, subjects
from tests.support.working import cohorts, due_jobs, register, work_off

WHY = {"reason": "As the protocol says"}


def listed(site, rule=None, **design):
    """The investigator of an open trial at two sites."""
    design = {"site_column": "hospital", "sites": ["North", "South"]} | design
    rule = rule or {"cohort_size": 4}
    return Trial.create(site.user("investigator"), waiting_list=rule, **design)


def ids(trial, state="waiting"):
    return " ".join(s["id"] for s in ok(trial.get(f"/waiting?state={state}"))["subjects"])


def test_a_full_list_is_cut_across_sites_and_each_site_sees_its_own(site, tmp_path):
    staff = Staff(site, waiting_list={"cohort_size": 4})
    north = staff.join("north", "coordinator", sites=["North"])
    *early, last = staff.register(1, 4)
    assert [view["state"] for view in early] == ["waiting"] * 3
    assert (last["cohort"], last["receipt"]["cohort"], "arm" in last) == (1, 1, False)

    theirs = ok(north.get("/waiting?state=all"))
    assert [(s["id"], "code" in s) for s in theirs["subjects"]] == [("P2", True), ("P4", True)]
    assert theirs["total"] == 2
    problem(north.get("/waiting/1"), 404)
    assert ok(staff.pharmacist.get(f"/codes/{last['code']}"))["id"] == "P4"

    staff.register(5)
    problem(north.post("/subjects", json=subjects(7, 1)[0]), 403)
    for path in ("/waiting/removals", "/waiting/corrections"):
        problem(north.post(path, json=WHY | {"id": "P5"}), 404)
    unplaced = {key: value for key, value in subjects(7, 1)[0].items() if key != "site"}
    assert ok(north.post("/subjects", json=unplaced), 201)["site"] == "North"
    problem(north.post("/waiting/corrections", json=WHY | {"id": "P7", "site": "South"}), 403)
    assert "waiting list forms" in problem(north.send_cohort(subjects(8, 1)), 409)["detail"]

    ok(staff.investigator.post("/corrections", json=WHY | {"id": "P2", "site": "South"}))
    assert ids(north, "enrolled") == "P4"
    assert verify_bundle(staff.monitor.export(tmp_path)).state == "enrolling"


def test_a_late_worker_takes_only_the_first_in_line_and_only_once(quiet_site):
    trial = listed(quiet_site)
    register(trial, 1, 9)
    (job,) = due_jobs(quiet_site)
    ok(trial.post("/waiting/removals", json=WHY | {"id": "P2"}))
    register(trial, 2)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: run_job(quiet_site.service, job), range(3)))
    work_off(quiet_site)
    assert cohorts(trial) == [("P1 P3 P4 P5", "size"), ("P6 P7 P8 P9", "size")]
    assert ids(trial) == "P2"


def test_the_list_is_cut_when_the_first_has_waited_long_enough(quiet_site, clock, tmp_path):
    trial = listed(quiet_site, {"cohort_size": 4, "max_wait_hours": 48})
    register(trial, 1)
    clock.advance(hours=10)
    register(trial, 2, 2)
    ok(trial.post("/waiting/removals", json=WHY | {"id": "P1"}))
    for hours, expected in ((47.9, []), (0.2, [("P2 P3", "wait")])):
        clock.advance(hours=hours)
        work_off(quiet_site)
        assert cohorts(trial) == expected
    verify_bundle(trial.export(tmp_path))


def test_the_list_is_cut_on_its_schedule_unless_it_is_empty(quiet_site, clock, tmp_path):
    trial = listed(quiet_site, {"schedule": "0 9 * * MON", "timezone": "Asia/Tokyo"})
    clock.advance(days=20)
    register(trial, 1, 3)
    due = datetime.fromisoformat(ok(trial.get("/waiting"))["cut_due"])
    assert (due.weekday(), due.hour, due.minute) == (0, 0, 0)
    clock.advance(seconds=(due - clock.now()).total_seconds() + 1)
    work_off(quiet_site)
    clock.advance(days=30)
    work_off(quiet_site)
    assert cohorts(trial) == [("P1 P2 P3", "schedule")]
    verify_bundle(trial.export(tmp_path))


def test_a_schedule_follows_summer_time():
    rule = WaitingList(schedule="0 9 * * *", timezone="Europe/London")
    eves = [datetime(2027, 3, day, 12, tzinfo=UTC) for day in (26, 27)]
    assert [rule.due(eve, 1, 100)[0].hour for eve in eves] == [9, 8]


def test_a_correction_counts_and_after_the_cut_it_is_too_late(quiet_site, tmp_path):
    trial = listed(quiet_site)
    register(trial, 1, 2)
    change = WHY | {"id": "P1", "site": "north", "covariates": {"age": "61"}}
    ok(trial.post("/waiting/corrections", json=change))
    wrong = change | {"covariates": {"age": 7, "height": 2}}
    faults = problem(trial.post("/waiting/corrections", json=wrong), 422)
    assert places(faults) == [(None, "age"), (None, "height")]
    problem(trial.post("/waiting/removals", json={"id": "P1"}), 422)
    assert "still holds 2" in problem(trial.post("/close"), 409)["detail"]

    for _ in range(2):
        ok(trial.post("/waiting/cut", json=WHY, headers={"Idempotency-Key": "a"}), 202)
    assert "Nobody" in problem(trial.post("/waiting/cut", json=WHY), 409)["detail"]
    first = ok(trial.get("/subjects"))["subjects"][0]
    assert (first["site"], first["covariates"]["age"]) == ("North", 61)
    late = problem(trial.post("/waiting/removals", json=WHY | {"id": "P1"}), 409)
    assert "already in cohort 1" in late["detail"]
    assert "cut the waiting list early" in str(verify_bundle(trial.export(tmp_path)).notes)


def test_nobody_is_on_the_list_twice_or_without_their_confirmations(quiet_site):
    trial = listed(quiet_site, confirmations=["consent", "eligible"])
    (subject,) = subjects(1, 1)
    half = subject | {"confirmations": {"consent": True, "eligible": False}}
    assert places(problem(trial.post("/subjects", json=half), 422)) == [(None, "eligible")]
    assert len(problem(trial.post("/subjects", json=subject), 422)["errors"]) == 2

    subject["confirmations"] = {"consent": True, "eligible": "yes"}
    ok(trial.post("/subjects?dry_run=true", json=subject), 200)
    key = {"Idempotency-Key": "a"}
    for _ in range(2):
        assert ok(trial.post("/subjects", json=subject, headers=key), 201)["number"] == 1
    problem(trial.post("/subjects", json=subject | {"id": "P2"}, headers=key), 409)
    for label in ("P1", "p 01"):
        problem(trial.post("/subjects", json=subject | {"id": label}), 409)
    assert "waiting list" in problem(trial.send_cohort([subject], wait=0), 409)["detail"]
    assert ids(trial, "all") == "P1"


def test_an_urgent_subject_is_allocated_alone_only_where_the_design_allows(quiet_site, tmp_path):
    trial = listed(quiet_site)
    register(trial, 1, 2)
    problem(trial.post("/subjects", json=subjects(3, 1)[0] | {"urgent": True}), 409)
    problem(trial.post("/waiting/urgent", json=WHY | {"id": "P2"}), 409)
    rule = {"waiting_list": {"cohort_size": 4, "urgent": True}}
    ok(trial.post("/amendments", json=WHY | rule))
    assert register(trial, 3, urgent=True)[0]["status"] == "pending"
    ok(trial.post("/waiting/urgent", json=WHY | {"id": "P2"}), 202)
    work_off(quiet_site)
    assert (cohorts(trial), ids(trial)) == ([("P3", "urgent"), ("P2", "urgent")], "P1")
    assert ok(trial.get("/waiting/3"))["arm"] in ("drug", "placebo")
    verify_bundle(trial.export(tmp_path))


def test_a_trial_with_no_list_says_what_to_do(quiet_site):
    trial = Trial.create(quiet_site.user("investigator"))
    refusal = problem(trial.post("/subjects", json=subjects(1, 1)[0]), 409)
    assert "rerand amend" in refusal["detail"]


def test_a_pause_holds_the_list_and_a_paused_site_is_passed_over(quiet_site, clock, tmp_path):
    trial = listed(quiet_site, {"cohort_size": 4, "max_wait_hours": 24})
    register(trial, 1, 4)
    assert ok(trial.post("/pause", json=WHY))["paused"]
    clock.advance(days=3)
    work_off(quiet_site)
    assert (cohorts(trial), ok(trial.get("/waiting"))["held"]) == ([], 4)
    problem(trial.post("/subjects", json=subjects(5, 1)[0]), 409)
    problem(trial.send_cohort(subjects(5, 2), wait=0), 409)
    problem(trial.post("/waiting/cut", json=WHY), 409)
    problem(trial.post("/resume", json=WHY | {"site": "North"}), 409)
    problem(trial.post("/pause", json=WHY | {"site": "Nowhere"}), 422)

    ok(trial.post("/pause", json=WHY | {"site": "south"}))
    assert [p["site"] for p in ok(trial.post("/resume", json=WHY))["pauses"]] == ["South"]
    work_off(quiet_site)
    assert "at South" in problem(trial.post("/subjects", json=subjects(5, 1)[0]), 409)["detail"]
    register(trial, 6)
    ok(trial.post("/resume", json=WHY | {"site": "South"}))
    work_off(quiet_site)
    assert cohorts(trial) == [("P2 P4", "wait"), ("P1 P3 P6", "wait")]
    verify_bundle(trial.export(tmp_path))


@pytest.mark.parametrize("ceiling", [{"ceiling": 7}, {"site_ceilings": {"North": 7}}])
def test_concurrent_requests_cannot_pass_a_ceiling(site, ceiling, tmp_path):
    trial = listed(site, **ceiling)

    def join(number):
        (subject,) = subjects(number, 1, "North")
        if number % 3:
            return trial.post("/subjects", json=subject).status_code
        return trial.send_cohort([subject], wait=0).status_code

    with ThreadPoolExecutor(10) as pool:
        statuses = list(pool.map(join, range(20)))
    assert (statuses.count(409), set(statuses) <= {201, 202, 409}) == (13, True)
    elsewhere = trial.post("/subjects", json=subjects(31, 1)[0])
    assert elsewhere.status_code == (409 if "ceiling" in ceiling else 201)
    verify_bundle(trial.export(tmp_path))


def test_a_removal_frees_a_place_and_a_correction_cannot_take_one(quiet_site):
    trial = listed(quiet_site, site_ceilings={"North": 1})
    register(trial, 1, 2)
    move = WHY | {"id": "P1", "site": "North"}
    problem(trial.post("/waiting/corrections", json=move), 409)
    ok(trial.post("/waiting/removals", json=WHY | {"id": "P2"}))
    ok(trial.post("/waiting/corrections", json=move))


def test_a_list_that_the_ceiling_keeps_from_filling_is_pointed_out(quiet_site):
    trial = listed(quiet_site, ceiling=2)
    for number, stuck in ((1, False), (2, True)):
        register(trial, number)
        assert ("cut the list early" in str(ok(trial.get())["warnings"])) == stuck


def test_a_cut_that_fell_due_while_the_server_was_down_is_made(tmp_path, clock):
    site = Site(tmp_path / "home")
    trial = listed(site, {"max_wait_hours": 1})
    register(trial, 1, 2)
    clock.advance(hours=2)
    with site.running_jobs():
        assert ok(trial.get("/waiting/1?wait=60"))["cohort"] == 1
    site.close()


def test_a_dry_run_holds_a_value_against_those_enrolled_or_waiting_at_ones_sites(site):
    staff = Staff(site, waiting_list={"cohort_size": 4})
    north = staff.join("north", "coordinator", sites=["North"])
    (subject,) = subjects(30, 1, "North")
    subject["covariates"]["weight"] = 815

    def warnings(trial):
        return ok(trial.post("/subjects?dry_run=true", json=subject)).get("warnings", [])

    for first, count in ((1, 3), (4, 1)):  # first all wait, and then all are enrolled
        staff.register(first, count, "South")
        (warning,) = warnings(staff.coordinator)
        assert warning.startswith("weight: Far above")
        assert warnings(north) == []
