"""Before the lock, an approver must not owe their place to the one who asks."""

import pytest

from rerand.record.appointments import Appointments
from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles
from tests.support.api import Trial, ok, problem
from tests.support.console import HOME, Visitor, words
from tests.support.staff import Staff


def appoint(by, name, *roles):
    return by.request("PUT", f"/members/{name}", json={"roles": roles})


@pytest.fixture
def alone(plain_site):
    """An investigator who was the only member at the first cohort, and their second account."""
    lead = Trial.create(plain_site.user("lead"), blinded=True)
    lead.enroll(1, 6)
    second = Trial(plain_site.user("second"))
    ok(appoint(lead, "second", "investigator"), 200)
    return lead, second


@pytest.mark.parametrize("second_asks", [False, True])
def test_a_second_account_cannot_help_its_holder_to_the_arms(plain_site, alone, second_asks):
    lead, second = alone
    third = Trial(plain_site.user("third"))
    requester, approver = (second, lead) if second_asks else (lead, second)
    asked = ok(appoint(requester, "third", "monitor"), 202)["approval"]
    assert (asked["approvers"], asked["needs_administrator"]) == ([], True)
    assert "administrator" in problem(approver.post("/approvals/1/approve"), 403)["detail"]
    ok(appoint(approver, "third", "monitor"), 202)  # asking for the same thing approves nothing
    problem(third.get("/cohorts/1"), 404)


def test_nor_to_a_role_for_the_first_account(alone):
    lead, second = alone
    ok(appoint(lead, "lead", "monitor"), 202)
    problem(second.post("/approvals/1/approve"), 403)
    assert "arm" not in ok(lead.get("/cohorts/1"))["assignments"][0]


def test_who_may_approve(plain_site):
    staff = Staff(plain_site)
    ok(staff.set_member("auditor", "investigator"))
    staff.enroll(1, 6)
    appointed = staff.join("appointed", "investigator")
    staff.join("by-the-other", "statistician", by="auditor")
    staff.join("approved", "pharmacist")
    ok(staff.statistician.post("/approvals/1/approve"))
    plain_site.user("third-hand")
    ok(appoint(appointed, "third-hand", "auditor"))
    ok(staff.set_member("coordinator"))
    ok(staff.set_member("coordinator", "coordinator"))  # back, on the investigator's word alone

    plain_site.user("newcomer")
    asked = ok(staff.set_member("newcomer", "monitor"), 202)["approval"]
    founders = {"auditor", "monitor", "pharmacist", "statistician"}
    assert set(asked["approvers"]) == founders | {"approved", "by-the-other"}
    admin = Trial(plain_site.user("admin", admin=True))
    problem(admin.post("/approvals/2/approve"), 404)
    assert ok(admin.client.get("/v1/confirmations")) == []


def test_an_administrator_confirms_where_no_member_can(plain_site, alone, tmp_path):
    lead, _ = alone
    pharmacist = Trial(plain_site.user("pharmacist"))
    ok(appoint(lead, "pharmacist", "pharmacist"), 202)
    admin = Trial(plain_site.user("admin", admin=True))
    (waiting,) = ok(admin.client.get("/v1/confirmations"))
    assert (waiting["trial"], waiting["number"]) == ("study", 1)
    for _ in range(2):
        assert ok(admin.post("/approvals/1/approve"))["decided_by"] == "admin"
    problem(admin.get(), 404)
    assert "arm" in ok(pharmacist.get("/cohorts/1"))["assignments"][0]

    report = verify_bundle(lead.export(tmp_path))
    assert "admin, an administrator, confirmed request 1 of lead" in str(report.notes)
    (access,) = report.could_see_arms
    grounds = "asked for by lead, and confirmed by the administrator admin"
    assert (access["user"], access["grounds"]) == ("pharmacist", grounds)
    assert grounds[1:] in words(lead.get("/report"))


def test_an_administrator_answers_in_the_console(plain_site, alone):
    lead, _ = alone
    for name in ("first", "other"):
        plain_site.user(name)
        ok(appoint(lead, name, "monitor"), 202)
    assert "You cannot approve it" in Visitor(plain_site, "second").page(f"{HOME}/approvals")
    plain_site.user("admin", admin=True)
    admin = Visitor(plain_site, "admin")
    assert "let first see arms, as monitor" in admin.page("/users")
    assert admin.submit("/users/confirmations/1", trial="study").status_code == 422
    admin.submit("/users/confirmations/1", trial="study", sure="yes")
    admin.submit("/users/confirmations/2", trial="study", decline="yes")
    assert [asked["status"] for asked in ok(lead.get("/approvals"))] == ["approved", "declined"]


def test_no_administrator_confirms_a_return_after_a_reset(plain_site, alone):
    _, second = alone
    ok(plain_site.user("admin", admin=True).post("/v1/users/lead/reset"))
    problem(Trial(plain_site.user("other", admin=True)).post("/approvals/1/approve"), 404)
    assert "user vouch" in problem(second.post("/approvals/1/approve"), 403)["detail"]


def test_after_the_lock_any_second_member_will_do(alone, tmp_path):
    lead, second = alone
    lead.close()
    ok(lead.post("/lock"))
    ok(lead.post("/unblind"), 202)
    assert "seed" in ok(second.post("/unblind"), 200)
    (everyone,) = verify_bundle(lead.export(tmp_path)).could_see_arms
    assert (everyone["user"], everyone["approved_by"]) == (None, "second")


def test_an_approval_that_was_once_accepted_is_pointed_out(
    plain_site, alone, monkeypatch, tmp_path
):
    lead, second = alone
    ok(appoint(lead, "lead", "monitor"), 202)
    with monkeypatch.context() as patch:
        patch.setattr(Appointments, "approvers", lambda *_: ["second"])
        ok(second.post("/approvals/1/approve"))
    report = verify_bundle(second.export(tmp_path))
    assert "second approved request 1 of lead, but was not independent" in str(report.notes)
    assert "second, who was not independent of them" in words(second.get("/report"))


def test_the_list_says_since_when_and_until_when(plain_site, tmp_path):
    staff = Staff(plain_site)
    staff.enroll(1, 6)
    ok(staff.set_member("pharmacist"))
    pharmacist, monitor = verify_bundle(staff.auditor.export(tmp_path)).could_see_arms
    assert pharmacist["since"] < monitor["since"] < pharmacist["until"]
    assert monitor["until"] is None
    assert monitor["grounds"] == "decided by investigator alone, before the first cohort"


def test_verify_refuses_an_administrator_where_a_member_could_approve(plain_site, tmp_path):
    staff = Staff(plain_site)
    staff.enroll(1, 6)
    staff.join("newcomer", "monitor")
    ok(staff.auditor.post("/approvals/1/approve"))
    contents = bundles.members(staff.auditor.export(tmp_path))
    log = bundles.events(contents)
    granted = bundles.find(log, "approval.granted")
    granted["actor"] = "admin"
    granted["data"]["administrator"] = True
    with pytest.raises(Mismatch, match="what a member could approve"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))


def test_the_way_past_an_approver_who_has_left_is_named(plain_site):
    lead = Trial.create(plain_site.user("lead"), blinded=True)
    for name in ("left", "successor"):
        plain_site.user(name)
    ok(appoint(lead, "left", "pharmacist"))
    lead.enroll(1, 6)
    ok(plain_site.user("admin", admin=True).patch("/v1/users/left", json={"disabled": True}))
    assert (
        "remove them" in ok(appoint(lead, "successor", "pharmacist"), 202)["approval"]["next_step"]
    )
    ok(appoint(lead, "left"))
    assert ok(lead.get("/approvals"))[0]["needs_administrator"]
