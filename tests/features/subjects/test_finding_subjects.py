"""An emergency finds whom it can be sure of, and no site learns another's ids."""

import pytest

from rerand.verify import Mismatch, verify_bundle
from tests.support import bundles
from tests.support.api import ok, problem
from tests.support.console import HOME, Visitor, words
from tests.support.site import Site
from tests.support.staff import Staff, subjects

NORTHERN = ["G-011", "G-012", "G-101", "Şükrü-7"]
SOUTHERN = ["G-013", "H-900"]


def named(labels, site):
    made = subjects(1, len(labels), site)
    return [subject | {"id": label} for subject, label in zip(made, labels, strict=True)]


@pytest.fixture(scope="module")
def staff(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("finding") / "home")
    with site.running_jobs():
        made = Staff(site, waiting_list={"cohort_size": 50})
        made.north = made.join("north", "coordinator", sites=["North"])
        made.north_pharmacist = made.join("north-pharmacist", "pharmacist", sites=["North"])
        cohort = named(NORTHERN, "North") + named(SOUTHERN, "South")
        enrolled = ok(made.investigator.send_cohort(cohort), 201)
        made.codes = {subject["id"]: subject["code"] for subject in enrolled["assignments"]}
        ok(made.coordinator.post("/subjects", json=named(["W-1"], "South")[0]), 201)
        yield made
    site.close()


def emergency(trial, **who):
    return trial.post("/emergencies", json={"reason": "Anaphylaxis", **who})


def test_case_spaces_and_the_field_do_not_matter(staff):
    code, arm = staff.codes["G-011"], staff.arms(1)["G-011"]
    for typed in (" g-011", "G - 011\t", "Ｇ-011", code, code.lower().replace("-", " ")):
        for field in ("id", "code"):
            seen = ok(emergency(staff.north, **{field: typed}), 201)
            assert (seen["id"], seen["arm"]) == ("G-011", arm)
    assert ok(emergency(staff.north, id="ŞÜKRÜ-7"), 201)["id"] == "Şükrü-7"


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("G-11", ["G-011", "G-101"]),
        ("G011", ["G-011", "G-012", "G-101"]),
        ("G–012", ["G-012", "G-011"]),
        ("G-O12", ["G-012"]),
        ("12", ["G-012"]),
        ("G-014", ["G-011", "G-012"]),
        ("sukru 7", ["Şükrü-7"]),
        ("%", []),
        ("H-90", []),
    ],
)
def test_anything_else_is_offered_and_never_guessed(staff, typed, offered):
    refusal = problem(emergency(staff.north, id=typed), 404)
    assert refusal.get("matches", []) == offered
    assert all(label in refusal["detail"] for label in offered)


def test_a_code_with_one_wrong_letter_is_offered_too(staff):
    typed = staff.codes["G-101"][:-1] + "A"
    assert problem(emergency(staff.north, id=typed), 404)["matches"] == ["G-101"]


def test_the_console_offers_the_matches_and_chooses_none(staff):
    visitor = Visitor(staff.site, "north")
    form = {"id": "G-O12", "reason": "Anaphylaxis", "sure": "yes"}
    page = visitor.submit(f"{HOME}/emergency", **form)
    assert '<input type="radio" name="match" value="G-012">' in page.text
    assert "allocated to" not in words(page)
    assert "G-012 is allocated to" in words(
        visitor.submit(f"{HOME}/emergency", match="G-012", **form)
    )


def test_another_sites_subject_gets_the_answer_of_one_who_does_not_exist(staff):
    why = {"reason": "A mistake"}

    def told(label, code):
        before = ok(staff.north.get("/checkpoint"))["length"]
        answers = [
            emergency(staff.north, id=label),
            emergency(staff.north, code=code),
            staff.north_pharmacist.get(f"/codes/{code}"),
            staff.north.post("/corrections", json=why | {"id": label, "withdrawn": True}),
            staff.north.post("/waiting/removals", json=why | {"id": label}),
            staff.north.post("/waiting/corrections", json=why | {"id": label, "site": "North"}),
            staff.north.post("/subjects?dry_run=true", json=named([label], "North")[0]),
            staff.north.post(
                "/outcomes", json={"subjects": [{"id": label, "outcomes": {"score": 1}}]}
            ),
            staff.north.post(
                "/code-breaks",
                json=why | {"id": label, "told": "north", "used_at": "2020-01-01T00:00Z"},
            ),
        ]
        events = ok(staff.north.get("/checkpoint"))["length"] - before
        return events, [(a.status_code, a.text.replace(label, "ID")) for a in answers]

    nobody = told("X-555", "BBBB-BBBB")
    assert told("H-900", staff.codes["H-900"]) == nobody
    assert told("W-1", staff.codes["H-900"]) == nobody


@pytest.mark.parametrize("label", ["h-0900", "w-01"])
def test_such_an_id_is_still_never_enrolled_twice(staff, label):
    refusal = problem(staff.north.post("/subjects", json=named([label], "North")[0]), 409)
    assert "errors" not in refusal
    assert not any(word in refusal["detail"] for word in ("H-900", "W-1", "South"))
    last = staff.auditor.events()[-1]
    assert (last["actor"], last["data"]["cause"]) == ("north", "an id is in use at another site")


def test_a_cohort_with_such_an_id_is_refused_without_saying_which(plain_site):
    staff = Staff(plain_site)
    north = staff.join("north", "coordinator", sites=["North"])
    ok(staff.coordinator.send_cohort(named(["1001"], "South")), 201)
    cohort = named(["7", "1001.0"], "North")
    ok(north.post("/cohorts?dry_run=true", json={"subjects": cohort}), 200)
    assert "errors" not in problem(north.send_cohort(cohort), 409)
    refusal = problem(
        staff.investigator.post("/cohorts?dry_run=true", json={"subjects": cohort}), 409
    )
    assert refusal["errors"][0]["row"] == 2


def test_a_blinded_reader_is_not_told_which_code_was_looked_up(staff, tmp_path):
    code = staff.codes["G-012"]
    ok(staff.pharmacist.get(f"/codes/{code}"))
    problem(staff.pharmacist.get("/codes/BBBB-BBBC"), 404)
    *_, found, failed = staff.auditor.events()
    assert (found["data"], found["payloads"]) == ({"what": "code"}, {})
    assert (failed["actor"], failed["action"], failed["payloads"]) == (
        "pharmacist",
        "lookup.failed",
        {},
    )
    page = Visitor(staff.site, "auditor").page(f"{HOME}/audit?topic=Sight+of+arms")
    assert "In a look-up, the subject was not found" in page
    assert code not in page

    contents = bundles.members(path := staff.monitor.export(tmp_path))
    verify_bundle(path)
    log = bundles.events(contents)
    assert log[failed["number"] - 1]["payloads"]["arm"]["body"] == {"typed": "BBBB-BBBC"}
    body = log[found["number"] - 1]["payloads"]["arm"]["body"]
    assert body["code"] == code
    body["arm"] ^= 1
    with pytest.raises(Mismatch, match="wrong arm"):
        verify_bundle(bundles.save(bundles.forged(contents, log), tmp_path))
