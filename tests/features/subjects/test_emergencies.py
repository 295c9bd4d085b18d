"""An emergency is never held up, so its misuse must show."""

import pytest
from sqlalchemy.exc import DBAPIError

from rerand.core import access
from rerand.verify import verify_bundle
from tests.support.api import Trial, ok, problem
from tests.support.site import Site
from tests.support.staff import Staff

PAIN = {"add_outcomes": [{"name": "pain", "type": "continuous"}]}


def unblind(trial, *numbers):
    bodies = [{"id": f"P{number}", "reason": "Anaphylaxis"} for number in numbers]
    return [ok(trial.post("/emergencies", json=body), 201) for body in bodies]


def warnings(trial):
    return " ".join(ok(trial.get())["warnings"])


def test_whoever_unblinds_many_no_longer_counts_as_blind(plain_site, tmp_path):
    staff = Staff(plain_site)
    staff.enroll(1, 12)
    unblind(staff.investigator, 1, 2, 3, 4, 4)
    assert "emergenc" not in warnings(staff.auditor)
    ok(staff.investigator.post("/amendments?dry_run=true", json=PAIN))

    unblind(staff.investigator, *range(5, 13))
    assert "investigator has unblinded 12 of the 12 subjects" in warnings(staff.auditor)
    assert "no longer" in problem(staff.amend(**PAIN), 403)["detail"]
    ok(staff.amend(by="statistician", **PAIN))
    ok(staff.investigator.post("/pause", json={"reason": "Too many reactions"}))
    staff.investigator.record(1, 3)
    notes = str(verify_bundle(staff.auditor.export(tmp_path)).notes)
    assert "investigator has now unblinded 5 of the 12 subjects" in notes
    assert "investigator recorded outcomes of 3 subjects whom they had unblinded" in notes


def test_an_emergency_from_a_reset_account_is_pointed_out(plain_site, tmp_path):
    staff = Staff(plain_site)
    staff.enroll(1, 6)
    reset = ok(plain_site.user("admin", admin=True).post("/v1/users/coordinator/reset"))
    unblind(Trial(plain_site.client(reset["token"])), 1)
    assert "The account of coordinator was reset" in warnings(staff.investigator)
    assert "account was reset" in str(verify_bundle(staff.auditor.export(tmp_path)).notes)
    ok(staff.investigator.post("/approvals/1/approve"))
    assert "reset" not in warnings(staff.investigator)


def test_a_site_is_not_told_whose_arm_follows_at_another(plain_site):
    staff = Staff(plain_site)
    north = staff.join("north", "coordinator", sites=["North"])
    staff.enroll(1, 2)
    assert unblind(north, 2)[0]["gives_away"] == []
    assert "P1" not in north.get("/subjects").text
    _, second = ok(staff.investigator.get("/subjects"))["subjects"]
    assert second["emergencies"][0]["gives_away"] == ["P1"]


def test_a_worker_that_hangs_with_the_trials_lock_loses_it(postgres, tmp_path, monkeypatch):
    monkeypatch.setattr(access, "WORKER_IDLE_SECONDS", 0.5)
    site = Site(tmp_path, postgres.new_database())
    with site.running_jobs():
        trial = Trial.create(site.user("investigator"), blinded=True)
        trial.enroll(1, 4)
    with pytest.raises(DBAPIError), access.service_transaction(site.service, 1, write=True):
        ok(trial.post("/pause", json={"reason": "It waits for the lock"}))
    assert ok(trial.get())["paused"]
    site.close()
