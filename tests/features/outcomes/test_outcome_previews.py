"""A dry run of outcomes shows what recording them then does."""

import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import data
from tests.support.api import Trial, ok, places, problem
from tests.support.staff import ROLES, Staff, subjects

DRY = "/outcomes?dry_run=true"
SURVIVAL = {"name": "survival", "type": "time-to-event", "time": "days", "event": "status"}


def send(trial, text, path="/outcomes", **fields):
    file = text if isinstance(text, bytes) else text.encode()
    return trial.post(path, files={"file": file}, data=fields)


def look(trial, text, **fields):
    return ok(send(trial, text, DRY, **fields), 200)


def enrolled(site, count, **design):
    trial = Trial.create(site.user("lead"), **design)
    trial.enroll(1, count)
    return trial


def logged(trial):
    return trial.events()[-1]["payloads"]["outcomes"]["body"]["subjects"]


def test_it_shows_values_events_changes_and_who_is_missing_and_leaves_no_trace(trial):
    trial.enroll(1, 5)
    ok(send(trial, "patient,score,cured\nP1,3.5,yes\nP2,4,yes\n"))
    log, counts = trial.events(), ok(trial.get("/outcomes"))
    text = "patient;score;cured\n\nP2;4,5;\nP3;;yes\nP4;5,25;no\n"
    shown = look(trial, text)
    assert (trial.events(), ok(trial.get("/outcomes"))) == (log, counts)

    assert shown["subjects"] == [
        {"id": "P2", "outcomes": {"score": 4.5}},
        {"id": "P3", "outcomes": {"score": None, "cured": 1}},
        {"id": "P4", "outcomes": {"score": 5.25, "cured": 0}},
    ]
    assert (shown["rows"], shown["read_as"]["decimal_comma"]) == ([3, 4, 5], ["score"])
    score, cured = shown["outcomes"]
    assert (score["sent"], score["missing_ids"], "events" in score) == (2, ["P3", "P5"], False)
    assert (cured["events_sent"], cured["events"], cured["missing_ids"]) == (1, 3, ["P5"])
    (change,) = shown["changed"]
    assert [change[key] for key in ("row", "id", "column", "was", "now")] == [
        3,
        "P2",
        "score",
        4,
        4.5,
    ]
    assert (shown["new"], shown["amended"], shown["needs_reason"]) == (3, 1, True)
    assert not look(trial, text, reason="Read again")["needs_reason"]


def test_it_refuses_what_recording_refuses(plain_site):
    trial = enrolled(plain_site, 4)
    text = "patient,score\nP9,1\nP1,high\n"
    assert problem(send(trial, text, DRY), 422) == problem(send(trial, text), 422)
    # Were these ignored, the outcomes would be stored.
    problem(send(trial, "patient,score\nP1,1\n", dry_run="true"), 422)
    problem(trial.post("/outcomes", json={"subjects": data.outcomes(1, 1), "dry_run": True}), 422)
    trial.record(1, 4)
    trial.close()
    ok(trial.post("/lock"))
    assert "locked" in problem(send(trial, "patient,score\nP1,1\n", DRY), 409)["detail"]


def test_it_does_not_use_up_an_idempotency_key(plain_site):
    trial = enrolled(plain_site, 4)
    request = {"json": {"subjects": data.outcomes(1, 2)}, "headers": {"Idempotency-Key": "one"}}
    ok(trial.post(DRY, **request))
    assert ok(trial.post("/outcomes", **request))["stored"] == 4
    assert len(logged(trial)) == 2


@pytest.mark.parametrize("levels", [("ALIVE", "DEAD"), ("1", "2"), ("1", "0")])
def test_its_subjects_can_be_posted_back(plain_site, levels):
    outcomes = [{"name": "died", "type": "binary", "levels": levels}, SURVIVAL | {"event_value": 2}]
    trial = enrolled(plain_site, 4, outcomes=outcomes)
    alive, dead = levels
    ok(send(trial, f"patient,died,days\nP1,{alive},30\n"))
    text = f"patient,died,days,status\nP1,{dead},,2\nP2,{alive},90,1\n"
    shown = look(trial, text, reason="Died since")
    assert [(change["was"], change["now"]) for change in shown["changed"]] == [(alive, dead)]
    assert [outcome["events"] for outcome in shown["outcomes"]] == [1, 1]

    body = {"subjects": shown["subjects"], "reason": "Died since", "digest": shown["digest"]}
    ok(trial.post("/outcomes", json=body))
    assert logged(trial) == [
        {"id": "P1", "outcomes": {"died": 1, "status": 2}, "was": {"died": 0}},
        {"id": "P2", "outcomes": {"died": 0, "days": 90, "status": 1}},
    ]


def test_with_its_digest_no_value_is_replaced_unseen(plain_site):
    trial = enrolled(plain_site, 4)
    text = "patient,score\nP1,5\nP2,6\n"
    digest = look(trial, text)["digest"]
    ok(send(trial, "patient,score\nP2,7\n"))
    refusal = problem(send(trial, text, reason="Read again", digest=digest), 409)
    assert "what its preview showed" in refusal["detail"]
    digest = look(trial, text)["digest"]
    assert ok(send(trial, text, reason="Read again", digest=digest))["stored"] == 2


@pytest.mark.parametrize("clusters", [False, True])
@pytest.mark.long
def test_it_foretells_any_sequence_of_submissions(plain_site, clusters):
    """Against a plain dictionary of what has been sent."""
    design = {"clusters": {"patient_column": "bed"}} if clusters else {}
    trial = enrolled(plain_site, 4, **design)
    labels = ["P1", "P2", "P3", "P4"]
    whose = st.tuples(st.sampled_from(labels), st.sampled_from(["a", "b"] if clusters else [""]))
    cells = st.dictionaries(st.sampled_from(["score", "cured"]), st.sampled_from([None, 0, 1]))
    record = {}

    @settings(max_examples=20, derandomize=True, deadline=None, database=None)
    @given(st.dictionaries(whose, cells, min_size=1))
    def submit(sent):
        rows = [
            {"id": label, "outcomes": values} | ({"patient": bed} if bed else {})
            for (label, bed), values in sent.items()
        ]
        body = {"subjects": rows, "reason": "Read again"}
        shown = ok(trial.post(DRY, json=body))
        receipt = ok(trial.post("/outcomes", json=body))
        new = {(*key, name): value for key, own in sent.items() for name, value in own.items()}
        replaced = [(record[k], v) for k, v in new.items() if record.get(k) not in (None, v)]
        record.update(new)

        assert sorted(map(str, replaced)) == sorted(
            str((int(c["was"]), None if c["now"] is None else int(c["now"])))
            for c in shown["changed"]
        )
        assert shown["new"] + shown["amended"] == receipt["stored"]
        assert shown["warnings"] == receipt["warnings"]
        for foretold, counted in zip(shown["outcomes"], receipt["outcomes"], strict=True):
            assert counted.items() <= foretold.items()
            having = {
                k[0] for k, v in record.items() if k[2] == counted["outcome"] and v is not None
            }
            assert foretold["missing_ids"] == [label for label in labels if label not in having]
        events = sum(value == 1 for key, value in record.items() if key[2] == "cured")
        assert shown["outcomes"][1]["events"] == events

    submit()


def test_the_receipt_warns_of_hidden_rows_and_implausible_values(plain_site):
    trial = enrolled(plain_site, 8)
    book = openpyxl.Workbook()
    book.active.append(["patient", "score", "cured"])
    for number, score in enumerate([120, 131, 118, 1250, 140, 127, -9, 135], 1):
        book.active.append([f"P{number}", score, 0])
    book.active.row_dimensions[3].hidden = True
    file = io.BytesIO()
    book.save(file)
    shown = look(trial, file.getvalue())["warnings"]
    assert ok(send(trial, file.getvalue()))["warnings"] == shown
    assert "hidden" in shown[0]["message"].lower()
    assert places({"errors": shown[1:]}) == [(None, "cured"), (8, "score"), (5, "score")]


def test_outcomes_are_held_against_the_record_and_the_baseline(trial):
    trial.enroll(1, 12)
    ages = [f"{s['id']},{s['covariates']['age']}\n" for s in data.subjects(1, 12)]
    (warning,) = look(trial, "patient,score\n" + "".join(ages))["warnings"]
    assert "same as the baseline covariate age" in warning["message"]
    assert look(trial, "patient,score\nP12,12.1\n")["warnings"] == []
    ok(send(trial, "patient,score\n" + "".join(f"P{n},{115 + n}\n" for n in range(1, 12))))
    (warning,) = look(trial, "patient,score\nP12,12.1\n")["warnings"]
    assert "decimal point" in warning["message"]


def test_a_site_is_told_the_same_whatever_other_sites_have(plain_site):
    staff = Staff(plain_site)
    north = staff.join("north", "coordinator", sites=["North"])
    ok(north.send_cohort(subjects(1, 6, "North")), 201)
    text = "patient,score,cured\nP1,12,0\nP2,13,0\nP3,11,0\nP4,14,0\n"

    def told():
        return look(north, text), problem(send(north, "patient,score\nP20,1\n", DRY), 422)

    before = told()
    assert "no events" in str(before[0]["warnings"])
    ok(staff.coordinator.send_cohort(subjects(20, 12, "South")), 201)
    south = "".join(f"P{n},{100 + n},{n % 2}\n" for n in range(20, 30))
    ok(send(staff.coordinator, f"patient,score,cured\n{south}"))
    assert told() == before
    assert "other units" in str(look(staff.coordinator, text)["warnings"])
    assert ok(send(north, text))["warnings"] == before[0]["warnings"]


def test_only_those_who_record_outcomes_get_a_dry_run(plain_site):
    staff = Staff(plain_site)
    staff.enroll(1, 4)
    answers = {role: send(staff[role], "patient,score\nP1,1\n", DRY).status_code for role in ROLES}
    assert answers == dict.fromkeys(ROLES, 403) | {"coordinator": 200, "investigator": 200}
