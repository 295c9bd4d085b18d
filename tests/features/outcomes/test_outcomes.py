"""Recording outcomes through the API."""

import pytest

from rerand.stats import Design
from tests.support import data
from tests.support.api import Trial, ok, places, problem


def upload(trial, text, **fields):
    return trial.post("/outcomes", files={"file": text.encode()}, data=fields)


def recorded(response):
    return [outcome["recorded"] for outcome in ok(response)["outcomes"]]


def test_outcomes_come_in_parts(trial):
    trial.enroll(1, 4)
    assert recorded(upload(trial, "patient,score,notes\nP1,3.5,x\nP2,,y\n")) == [1, 0]
    assert recorded(upload(trial, "patient,score,cured\nP1,,yes\nP2,7,0\n")) == [2, 2]
    assert ok(upload(trial, "patient,score\nP1,3.5\n"))["stored"] == 0


def test_bad_outcomes_are_refused_by_row(trial):
    trial.enroll(1, 4)
    text = "patient,score,cured\nP1,1,1\nP9,1,1\nP1,1,1\nP2,high,2\n"
    expected = [(3, "patient"), (4, "patient"), (5, "score"), (5, "cured")]
    assert places(problem(upload(trial, text), 422)) == expected
    assert "none of the columns" in problem(upload(trial, "patient,x\nP1,1\n"), 422)["detail"]
    assert recorded(trial.get("/outcomes")) == [0, 0]


def test_changing_an_outcome_takes_a_reason_and_keeps_the_old_value(trial):
    trial.enroll(1, 4)
    ok(upload(trial, "patient,score\nP1,3.5\n"))
    assert places(problem(upload(trial, "patient,score\nP2,1\nP1,35\n"), 409)) == [(3, "score")]
    ok(upload(trial, "patient,score\nP1,35\n", reason="Typing slip"))
    body = trial.events()[-1]["payloads"]["outcomes"]["body"]
    assert body["subjects"] == [{"id": "P1", "outcomes": {"score": 35}, "was": {"score": 3.5}}]
    assert body["reason"] == "Typing slip"
    erase = {"subjects": [{"id": "P1", "outcomes": {"score": None}}], "reason": "Another patient's"}
    assert recorded(trial.post("/outcomes", json=erase)) == [0, 0]


@pytest.mark.parametrize("levels", [("ALIVE", "DEAD"), ("1", "2"), ("1", "0")])
def test_a_binary_outcome_is_read_by_its_declared_levels_alone(plain_site, levels):
    died = {"name": "died", "type": "binary", "levels": levels}
    trial, (alive, dead) = Trial.create(plain_site.user("lead"), outcomes=[died]), levels
    trial.enroll(1, 4)
    assert places(problem(upload(trial, "patient,died\nP1,3\nP2,maybe\n"), 422)) == [
        (2, "died"),
        (3, "died"),
    ]
    ok(upload(trial, f"patient,died\nP1,{dead.lower()}\nP2,{alive}\nP3,NA\n"))
    stored = trial.events()[-1]["payloads"]["outcomes"]["body"]["subjects"]
    assert [subject["outcomes"]["died"] for subject in stored] == [1, 0]

    survival = {"name": "survival", "type": "time-to-event", "time": "days", "event": "died"}
    with pytest.raises(ValueError, match="need the same levels"):
        Design.model_validate(data.design(outcomes=[died, survival]))
