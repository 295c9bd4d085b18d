"""The printed code-break list, and whether anyone can dispense."""

from datetime import timedelta

from rerand import clock
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok, places, problem
from tests.support.console import HOME, Visitor, words
from tests.support.staff import Staff, subjects


def use(label, **changes):
    said = {"id": label, "told": "investigator", "reason": "The network was down"}
    return said | {"used_at": clock.now().isoformat()} | changes


def test_a_pharmacist_prints_their_sites_arms_and_that_is_logged(plain_site):
    staff = Staff(plain_site)
    north = staff.join("north", "pharmacist", sites=["North"])
    staff.enroll(1, 6)
    staff.enroll(7, 2)
    arms = staff.arms(1) | staff.arms(2)
    printed = ok(north.get("/code-break-list"))
    assert {s["id"]: s["arm"] for s in printed["subjects"]} == {
        label: arms[label] for label in ("P2", "P4", "P6", "P8")
    }
    last = staff.auditor.events()[-1]
    assert (last["actor"], last["data"]["what"]) == ("north", "code-break list")
    assert [s["id"] for s in ok(north.get("/code-break-list?from_cohort=2"))["subjects"]] == ["P8"]
    page = Visitor(plain_site, "north").page(f"{HOME}/code-breaks/list")
    assert page.count("Opened by") == 4
    assert "saw the code-break list" in Visitor(plain_site, "auditor").page(f"{HOME}/audit")

    reset = ok(plain_site.user("admin", admin=True).post("/v1/users/north/reset"))
    problem(Trial(plain_site.client(reset["token"])).get("/code-break-list"), 403)


def test_its_use_counts_as_an_emergency_and_shows_no_arm(staff, tmp_path):
    staff.enroll(1, 6)
    tomorrow = (clock.now() + timedelta(days=1)).isoformat()
    refusal = problem(staff.pharmacist.post("/code-breaks", json=use("P1", used_at=tomorrow)), 422)
    assert places(refusal) == [(None, "used_at")]
    first = use(" p1")
    for _ in range(2):
        answer = staff.coordinator.post(
            "/code-breaks", json=first, headers={"Idempotency-Key": "k"}
        )
        assert ok(answer, 201)["id"] == "P1"
        assert not any(arm in answer.text for arm in ("drug", "placebo"))
    for number in range(2, 5):
        ok(staff.pharmacist.post("/code-breaks", json=use(f"P{number}")), 201)
    typed = use("P5", used_at=f"{clock.now():%Y-%m-%dT%H:%M:%S.%f}", sure="yes")
    assert "is recorded" in words(
        Visitor(staff.site, "pharmacist").submit(f"{HOME}/code-breaks", **typed)
    )

    shown = ok(staff.auditor.get())
    assert shown["emergencies"] == 5
    assert "investigator has unblinded 5 of the 6" in str(shown["warnings"])
    assert "from a code-break list, to investigator" in words(staff.auditor.get("/report"))
    assert "learned the arm of P5" in Visitor(staff.site, "auditor").page(f"{HOME}/audit")
    notes = str(verify_bundle(staff.monitor.export(tmp_path)).notes)
    assert "pharmacist recorded that investigator learned a subject's arm" in notes
    assert "investigator has now unblinded 5 of the 6" in notes


def test_an_open_trial_has_no_code_to_break(plain_site):
    staff = Staff(plain_site, blinded=False)
    staff.enroll(1, 2)
    problem(staff.pharmacist.get("/code-break-list"), 409)
    problem(staff.pharmacist.post("/code-breaks", json=use("P1")), 409)


def test_enrolling_warns_if_nobody_can_dispense(plain_site):
    lead = Trial.create(plain_site.user("lead"), blinded=True)
    assert "Nobody can dispense" in str(ok(lead.get())["warnings"])
    preview = ok(lead.post("/cohorts?dry_run=true", json={"subjects": data.subjects(1, 4)}))
    assert "Nobody can dispense" in str(preview["warnings"])
    assert "Nobody can dispense" in str(lead.enroll(1, 4)["warnings"])
    assert "dispense" not in str(Trial.create(lead.client, name="open").enroll(1, 4))


def test_it_counts_sites_and_accounts_that_cannot_be_used(plain_site):
    staff = Staff(plain_site, waiting_list={"cohort_size": 50})
    assert "dispense" not in str(staff.register(1)) + str(ok(staff.auditor.get())["warnings"])
    ok(staff.set_member("pharmacist", "pharmacist", sites=["North"]))
    assert "warnings" not in staff.register(2, site="North")[0]
    assert "dispense at South" in staff.register(3, site="South")[0]["warnings"][0]
    assert "dispense at South" in str(ok(staff.auditor.get())["warnings"])
    ok(plain_site.user("admin", admin=True).patch("/v1/users/pharmacist", json={"disabled": True}))
    preview = staff.coordinator.post("/subjects?dry_run=true", json=subjects(4, 1, "North")[0])
    assert "Nobody can dispense:" in ok(preview)["warnings"][0]
