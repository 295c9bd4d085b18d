import re

import pytest

from rerand.verify import verify_bundle
from tests.support import bundles
from tests.support.api import Trial, ok, problem
from tests.support.staff import Staff


def test_a_subject_gets_a_code_and_each_look_up_is_audited(staff):
    enrolled = staff.enroll(1, 12)
    codes = {subject["id"]: subject["code"] for subject in enrolled["assignments"]}
    assert len(set(codes.values())) == 12
    assert not re.search("drug|placebo|balance", str(enrolled))

    arms = staff.arms(1)
    for label, code in codes.items():
        found = ok(staff.pharmacist.get(f"/codes/{code.lower().replace('-', ' ')}"))
        assert (found["id"], found["arm"]) == (label, arms[label])
    problem(staff.pharmacist.get("/codes/BBBB-BBBB"), 404)
    reads = [actor for actor, action in staff.actions() if action == "arms.disclosed"]
    assert reads == ["monitor"] + ["pharmacist"] * 12


def test_nobody_mixes_roles_or_goes_back_to_a_blinded_one(staff):
    problem(staff.set_member("auditor", "auditor", "monitor"), 409)
    ok(staff.set_member("pharmacist"))
    assert "has had an" in problem(staff.set_member("pharmacist", "coordinator"), 409)["detail"]
    ok(staff.set_member("auditor", "monitor"))


def test_a_new_unblinded_role_takes_a_second_member(staff):
    staff.enroll(1, 6)
    newcomer = staff.join("newcomer", "pharmacist")
    problem(newcomer.get(), 404)
    problem(staff.investigator.post("/approvals/1/approve"), 403)
    ok(staff.set_member("newcomer", "pharmacist"), 202)
    assert ok(staff.auditor.post("/approvals/1/approve"))["status"] == "approved"
    assert "arm" in ok(newcomer.get("/cohorts/1"))["assignments"][0]


def test_nobody_approves_their_own_role_and_a_declined_request_stays_so(staff):
    staff.enroll(1, 6)
    ok(staff.set_member("auditor", "monitor"), 202)
    problem(staff.auditor.post("/approvals/1/approve"), 403)
    ok(staff.statistician.post("/approvals/1/decline"))
    problem(staff.coordinator.post("/approvals/1/approve"), 409)
    assert ok(staff.auditor.get())["roles"] == ["auditor"]


def test_more_sites_for_a_pharmacist_take_a_second_member_too(staff):
    ok(staff.set_member("pharmacist", "pharmacist", sites=["North"]), 200)
    staff.enroll(1, 6)
    ok(staff.set_member("pharmacist", "pharmacist"), 202)
    assert len(ok(staff.pharmacist.get("/cohorts/1"))["assignments"]) == 3


def test_a_reset_account_sees_no_arm_until_a_member_approves(staff, tmp_path):
    code = staff.enroll(1, 6)["assignments"][0]["code"]
    admin = staff.site.user("admin", admin=True)
    taken = Trial(staff.site.client(ok(admin.post("/v1/users/pharmacist/reset"))["token"]))
    assert "reset" in problem(taken.get(f"/codes/{code}"), 403)["detail"]
    assert "arm" not in ok(taken.get("/cohorts/1"))["assignments"][0]
    problem(taken.post("/approvals/1/approve"), 403)
    ok(staff.investigator.post("/approvals/1/approve"))
    ok(taken.get(f"/codes/{code}"))
    verify_bundle(staff.auditor.export(tmp_path))


def test_an_administrator_cannot_be_both_members_through_resets(staff):
    staff.enroll(1, 6)
    admin = staff.site.user("admin", admin=True)
    taken = [
        Trial(staff.site.client(ok(admin.post(f"/v1/users/{name}/reset"))["token"]))
        for name in ("monitor", "investigator")
    ]
    problem(taken[1].post("/approvals/1/approve"), 403)
    problem(taken[0].post("/approvals/2/approve"), 403)
    problem(taken[0].get("/cohorts/1/draws"), 403)


def test_the_final_unblinding_takes_two(staff, tmp_path):
    staff.enroll(1, 12)
    staff.lock()
    for _ in range(2):
        assert "seed" not in ok(staff.investigator.post("/unblind"), 202)
    blind = verify_bundle(path := staff.auditor.export(tmp_path))
    assert "only commitments" in " ".join(blind.unchecked)
    committed = bundles.find(bundles.events(bundles.members(path)), "cohort.allocated")

    assert "seed" in ok(staff.auditor.post("/unblind"), 200)
    path = staff.auditor.export(tmp_path)
    assert verify_bundle(path).unchecked == []
    opened = bundles.find(bundles.events(bundles.members(path)), "cohort.allocated")
    assert (committed["payloads"], committed["hash"]) == ({}, opened["hash"])
    assert "allocation" in opened["payloads"]


def emergency(trial, label, **options):
    return trial.post("/emergencies", json={"id": label, "reason": "Anaphylaxis"}, **options)


def test_only_the_requester_sees_an_emergency_arm(staff, tmp_path):
    staff.enroll(1, 6)
    north = staff.join("north", "coordinator", sites=["north"])
    problem(north.post("/emergencies", json={"id": "P2", "reason": " "}), 422)
    problem(emergency(north, "P1"), 404)
    for _ in range(2):
        seen = ok(emergency(north, "P2", headers={"Idempotency-Key": "k"}), 201)
    assert (seen["arm"], seen["gives_away"]) == (staff.arms(1)["P2"], [])

    (notice,) = ok(staff.investigator.get("/subjects?search=P2"))["subjects"][0]["emergencies"]
    assert notice["requested_by"] == "north"
    event = bundles.find(staff.auditor.events(), "subject.unblinded")
    assert list(event["payloads"]) == ["emergency"]
    assert "north unblinded a subject" in str(verify_bundle(staff.auditor.export(tmp_path)).notes)


@pytest.mark.parametrize(("size", "given_away"), [(2, ["P2"]), (3, [])])
def test_an_emergency_records_whom_else_it_gives_away(plain_site, size, given_away):
    staff = Staff(plain_site)
    staff.enroll(1, size)
    assert ok(emergency(staff.coordinator, "P1"))["gives_away"] == given_away
