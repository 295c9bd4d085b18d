"""Changing an enrolled subject's record."""

import csv
import io

from rerand.stats import Design, simulate
from rerand.verify import verify_bundle
from tests.support import bundles, data
from tests.support.api import ok, places, problem


def change(trial, label, reason="Checked against the notes", **what):
    return trial.post("/corrections", json={"id": label, "reason": reason, **what})


def test_a_change_keeps_the_old_value_and_moves_no_assignment(trial, tmp_path):
    first = trial.enroll(1, 12)
    was = data.subjects(1, 1)[0]["covariates"]["age"]
    shown = ok(change(trial, "P1", covariates={"age": 109}))
    assert (shown["covariates"]["age"], shown["corrections"]) == (was, {"age": 109})
    ok(change(trial, "P2", withdrawn=True))
    ok(change(trial, "P3", randomized_in_error=True))
    second = trial.enroll(13, 12)
    assert ok(trial.get("/cohorts/1")) == first
    assert bundles.body(trial.events(), "subject.changed")["was"] == {"covariates": {"age": was}}

    seed = bytes.fromhex(trial.unblind()["seed"])
    as_randomized = [data.by_column(data.subjects(start, 12)) for start in (1, 13)]
    runs = simulate(Design.model_validate(data.design()), as_randomized, runs=1, seed=seed)
    served = [a["arm"] == "drug" for a in first["assignments"] + second["assignments"]]
    assert runs.assignments[0].tolist() == served

    path = trial.export(tmp_path)
    assert verify_bundle(path).unchecked == []
    rows = list(csv.DictReader(io.StringIO(bundles.members(path)["subjects.csv"].decode())))
    marks = (rows[0]["corrections"], rows[1]["withdrawn"], rows[2]["randomized_in_error"])
    assert marks == ('{"age":109}', "1", "1")
    problem(change(trial, "P4", withdrawn=True), 409)


def test_a_bad_change_stores_nothing(trial):
    trial.enroll(1, 4)
    before = trial.events()
    assert places(problem(change(trial, "P1", "", withdrawn=True), 422)) == [(None, "reason")]
    refusal = problem(change(trial, "P1", covariates={"age": 7, "sex": "male", "x": 1}), 422)
    assert places(refusal) == [(None, "age"), (None, "x")]
    problem(change(trial, "P1"), 422)
    problem(change(trial, "P9", withdrawn=True), 404)
    assert trial.events() == before
