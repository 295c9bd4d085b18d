"""Trials with several sites."""

from tests.support import data
from tests.support.api import ok, places, problem
from tests.support.staff import subjects


def test_a_coordinator_works_only_at_their_sites(staff):
    north = staff.join("north", "coordinator", sites=["North"])
    assert places(problem(north.send_cohort(subjects(1, 3)), 403)) == [
        (1, "hospital"),
        (3, "hospital"),
    ]
    ok(staff.coordinator.send_cohort(subjects(1, 2, "South")))
    staff.enroll(3, 4)

    problem(north.get("/cohorts/1"), 404)
    assert [cohort["number"] for cohort in ok(north.get("/cohorts"))] == [2]
    assert [a["id"] for a in ok(north.get("/cohorts/2"))["assignments"]] == ["P4", "P6"]
    assert [s["id"] for s in ok(north.get("/subjects"))["subjects"]] == ["P4", "P6"]
    refusal = problem(north.post("/outcomes", json={"subjects": data.outcomes(3, 2)}), 422)
    assert places(refusal) == [(1, "id")]
    problem(north.post("/corrections", json={"id": "P3", "reason": "x", "withdrawn": True}), 404)
    problem(north.post("/corrections", json={"id": "P4", "reason": "x", "site": "South"}), 403)


def test_a_pharmacist_sees_only_their_sites_arms(staff):
    north = staff.join("north", "pharmacist", sites=["North"])
    southern, northern = (a["code"] for a in staff.enroll(1, 2)["assignments"])
    problem(north.get(f"/codes/{southern}"), 404)
    assert ok(north.get(f"/codes/{northern}"))["site"] == "North"


def test_sites_are_checked(staff):
    assert places(problem(staff.set_member("auditor", "auditor", sites=["North"]), 422))
    assert places(problem(staff.set_member("coordinator", "coordinator", sites=["Nort"]), 422))
    refusal = problem(staff.coordinator.send_cohort(subjects(1, 1, "West")), 422)
    assert places(refusal) == [(1, "hospital")]
