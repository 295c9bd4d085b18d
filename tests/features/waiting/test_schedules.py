"""A waiting list's schedule, when the clocks change and when it has six fields."""

from datetime import datetime

import pytest

from rerand.features.trials import actions as trials
from rerand.stats.design.waiting import WaitingList
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok, places, problem
from tests.support.working import cohorts, register, work_off

# In 2100, New York skips 02:00 to 03:00 on 14 March, and repeats 01:00 to 02:00 on 7 November.
NIGHTLY = {"schedule": "30 1 * * *", "timezone": "America/New_York"}
WHY = {"reason": "As the protocol says"}


def set_clock(clock, moment):
    clock.advance(seconds=(datetime.fromisoformat(moment) - clock.now()).total_seconds())


@pytest.mark.parametrize(
    ("schedule", "since", "due"),
    [
        ("30 1 * * *", "2100-11-07T01:10-04:00", "2100-11-07T01:30-04:00"),
        ("30 1 * * *", "2100-11-07T01:40-04:00", "2100-11-08T01:30-05:00"),
        ("30 1 * * *", "2100-11-07T01:10-05:00", "2100-11-08T01:30-05:00"),
        ("15,30,45 1,2 * * *", "2100-11-07T01:10-05:00", "2100-11-07T02:15-05:00"),
        ("30 * * * *", "2100-11-07T01:40-04:00", "2100-11-07T01:30-05:00"),
        ("30 * * * *", "2100-11-07T01:10-05:00", "2100-11-07T01:30-05:00"),
        ("30 2 * * *", "2100-03-14T01:59-05:00", "2100-03-14T03:00-04:00"),
        ("30 2 * * *", "2100-03-14T03:10-04:00", "2100-03-15T02:30-04:00"),
        ("30 * * * *", "2100-03-14T01:40-05:00", "2100-03-14T03:30-04:00"),
    ],
)
def test_the_next_cut_when_the_clocks_change(schedule, since, due):
    rule = WaitingList(**NIGHTLY | {"schedule": schedule})
    assert rule.scheduled_after(datetime.fromisoformat(since)) == datetime.fromisoformat(due)


def test_no_cut_is_early_in_the_repeated_hour(quiet_site, clock, tmp_path):
    set_clock(clock, "2100-11-07T01:10-05:00")
    trial = Trial.create(quiet_site.user("investigator"), waiting_list=NIGHTLY)
    ok(trial.post("/subjects", json=data.subjects(1, 1)[0]), 201, 202)
    work_off(quiet_site)
    assert cohorts(trial) == []
    set_clock(clock, "2100-11-08T01:31-05:00")
    work_off(quiet_site)
    assert cohorts(trial) == [("P1", "schedule")]
    assert verify_bundle(trial.export(tmp_path)).notes == []


def test_the_first_releases_early_cut_verifies_with_a_note(
    quiet_site, clock, tmp_path, monkeypatch
):
    set_clock(clock, "2100-11-07T01:10-05:00")
    trial = Trial.create(quiet_site.user("investigator"), waiting_list=NIGHTLY)
    with monkeypatch.context() as release:
        release.setattr(WaitingList, "scheduled_after", WaitingList.next_on_the_clock)
        ok(trial.post("/subjects", json=data.subjects(1, 1)[0]), 201, 202)
        work_off(quiet_site)
    assert cohorts(trial) == [("P1", "schedule")]
    (note,) = verify_bundle(bundle := trial.export(tmp_path)).notes
    assert "hour that repeats" in note

    contents = bundles.members(bundle)
    log = bundles.events(contents)
    bundles.find(log, "subject.registered")["time"] = "2100-11-07T05:40:00.000000Z"
    with pytest.raises(Mismatch, match="did not call for a cut"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))


def test_six_fields_are_refused_unless_they_were_stored(quiet_site, clock, tmp_path, monkeypatch):
    client = quiet_site.user("investigator")
    six = {"schedule": "0 0 9 * * MON"}
    design = data.design(waiting_list=six, site_column="hospital")
    refusal = problem(client.post("/v1/trials", json=design), 422)
    assert places(refusal) == [(None, "waiting_list.schedule")]
    assert "five" in refusal["errors"][0]["message"]

    with monkeypatch.context() as release:
        release.setattr(trials, "require_five_fields", lambda *_: None)
        trial = Trial.create(client, design)
    other = {"waiting_list": {"schedule": "0 0 9 * * TUE"}}
    refusal = problem(trial.post("/amendments", json=WHY | other), 422)
    assert places(refusal) == [(None, "waiting_list.schedule")]
    ok(trial.post("/amendments", json=WHY | {"waiting_list": six | {"urgent": True}}))
    ok(trial.post("/practice", json={}))
    register(trial, 1, 4)
    clock.advance(days=8)
    work_off(quiet_site)
    assert cohorts(trial) == [("P1 P2 P3 P4", "schedule")]
    ok(trial.post("/close"), 202)
    work_off(quiet_site)
    ok(trial.post("/lock"))
    ok(trial.post("/unblind"))
    assert verify_bundle(trial.export(tmp_path)).state == "unblinded"
