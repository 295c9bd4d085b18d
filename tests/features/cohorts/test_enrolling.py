"""Enrolling cohorts through the API."""

import csv
import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok, places, problem

BAD_FILE = b"""patient,age,weight,sex
P1,61,70,female
P2,sixtyone,70,male

P3,NaN,inf,male
P4,17.25,0,femme
P5,,70,
P1,50,70,male
,50,70,male
P6,50,70
"""


def test_every_draw_is_on_record(trial):
    trial.enroll(1, 12)
    cohort = trial.enroll(13, 12)
    balance = cohort["balance"]
    assert balance["previous"] == ok(trial.get("/cohorts/1"))["balance"]["distance"]
    draws = list(csv.DictReader(io.StringIO(trial.get("/cohorts/2/draws").text)))
    assert [int(draw["draw"]) for draw in draws] == list(range(1, balance["draws"] + 1))
    (accepted,) = [draw for draw in draws if draw["accepted"] == "1"]
    assert float(accepted["distance"]) == balance["distance"]
    arms = "".join("1" if a["arm"] == "drug" else "0" for a in cohort["assignments"])
    assert accepted["assignment"] == arms
    assert all(float(d["distance"]) >= balance["threshold"] for d in draws if d is not accepted)
    assert [a["id"] for a in cohort["assignments"]] == [f"P{n}" for n in range(13, 25)]


def test_a_single_subject_has_no_threshold(trial):
    assert trial.enroll(1, 1)["balance"]["threshold"] is None


def test_a_bad_file_gets_every_fault_and_no_value_back(trial):
    before = trial.events()
    refusal = problem(trial.post("/cohorts", files={"file": BAD_FILE}), 422)
    causes = {
        (3, "age"): "Text where a number",
        (5, "age"): "finite",
        (5, "weight"): "finite",
        (6, "age"): "minimum of 18",
        (6, "weight"): "log transform",
        (6, "sex"): "Unknown level",
        (7, "age"): "missing",
        (7, "sex"): "missing",
        (8, "patient"): "also in row 2",
        (9, "patient"): "missing",
        (10, None): "3 cells",
    }
    assert places(refusal) == list(causes)
    for error, cause in zip(refusal["errors"], causes.values(), strict=True):
        assert cause in error["message"]
    assert not any(value in str(refusal) for value in ("sixtyone", "17.25", "femme"))
    assert trial.events() == before
    assert ok(trial.get())["enrolled"] == 0


def test_bad_json_gets_every_fault_by_position(trial):
    subjects = data.subjects(1, 8)
    for subject, value in zip(subjects, [float("nan"), True, [1], 10**400], strict=False):
        subject["covariates"]["age"] = value
    subjects[4]["covariates"]["wieght"] = subjects[4]["covariates"].pop("weight")
    del subjects[5]["covariates"]["sex"]
    subjects[6]["id"], subjects[7]["id"] = "a\0b", "\ud800"
    body = json.dumps({"subjects": [*subjects, 7]})
    expected = [(n, "age") for n in range(1, 5)] + [(5, "wieght"), (6, "sex"), (7, "id"), (8, "id")]
    assert places(problem(trial.post("/cohorts", content=body), 422)) == [*expected, (9, None)]


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 422),
        (b"[]", 422),
        (b"\xff", 422),
        (b'{"subjects": []}', 422),
        (b'{"subjects": [{"id": "a", "covariates": {"age": 20, "age": 30, "sex": "male"}}]}', 422),
        pytest.param(b"[" * 100_000, 413, id="deep"),
    ],
)
def test_a_malformed_body_is_refused(trial, body, status):
    problem(trial.post("/cohorts", content=body), status)


def test_a_dry_run_shows_what_was_read_and_stores_nothing(trial):
    file = b"Sex;AGE;birth date;patient;weight\r\nFemale; 61.5 ;1950-01-01;007;\r\n"
    shown = ok(trial.post("/cohorts?dry_run=true", files={"file": file}), 200)
    covariates = {"age": 61.5, "weight": None, "sex": "female"}
    assert shown["subjects"] == [{"id": "007", "covariates": covariates}]
    assert len(trial.events()) == 1
    ok(trial.post("/cohorts?wait=60", files={"file": file}), 201)
    assert "1950-01-01" not in str(trial.events())


def test_a_retry_returns_the_first_result_even_after_closing(trial):
    first = ok(trial.send_cohort(data.subjects(1, 12), key="k"), 201)
    assert ok(trial.send_cohort(data.subjects(1, 12), key="k"), 201) == first
    assert (
        "different request"
        in problem(trial.send_cohort(data.subjects(20, 4), key="k"), 409)["detail"]
    )
    trial.close()
    assert ok(trial.send_cohort(data.subjects(1, 12), key="k"), 201) == first
    assert ok(trial.get())["enrolled"] == 12


def test_an_enrolled_id_is_refused_and_its_cohort_named(trial):
    trial.enroll(1, 4)
    trial.enroll(5, 4)
    refusal = problem(trial.send_cohort(data.subjects(8, 3)), 409)
    assert "P8 is already enrolled, in cohort 2" in refusal["detail"]
    assert places(refusal) == [(1, "id")]
    assert trial.enroll(9, 2)["number"] == 3


@pytest.mark.parametrize("method", ["PUT", "PATCH", "DELETE", "POST"])
def test_a_cohort_is_frozen(trial, method):
    trial.enroll(1, 4)
    problem(trial.request(method, "/cohorts/1"), 405)


def test_simultaneous_submissions_take_turns(trial, tmp_path):
    def submit(n):
        return ok(trial.send_cohort(data.subjects(10 * n, 5), key=f"key-{n}"), 201)

    with ThreadPoolExecutor(12) as pool:
        cohorts = list(pool.map(submit, sorted([*range(6)] * 2)))
    assert cohorts[::2] == cohorts[1::2]
    assert sorted(cohort["number"] for cohort in cohorts[::2]) == [1, 2, 3, 4, 5, 6]
    allocated = [e["data"]["cohort"] for e in trial.events() if e["action"] == "cohort.allocated"]
    assert allocated == [1, 2, 3, 4, 5, 6]
    trial.unblind()
    assert verify_bundle(trial.export(tmp_path)).unchecked == []


def test_users_text_stays_text_and_odd_numbers_survive(site, tmp_path):
    covariates = [{"name": "arm", "type": "continuous"}]
    trial = Trial.create(site.user("investigator"), covariates=covariates)
    values = {"=1+1": 1e16, "'; DROP TABLE trials; --": -1e-7, "Zoë\u2028 <b>": 1e100, "-5": -0.0}
    subjects = [{"id": name, "covariates": {"arm": value}} for name, value in values.items()]
    assert [a["id"] for a in ok(trial.send_cohort(subjects))["assignments"]] == list(values)
    trial.unblind()
    bundle = trial.export(tmp_path)
    assert verify_bundle(bundle).unchecked == []
    with zipfile.ZipFile(bundle) as archive:
        rows = list(csv.DictReader(io.StringIO(archive.read("subjects.csv").decode())))
    assert [row["patient"][:2] for row in rows] == ["'=", "''", "Zo", "'-"]
    assert [float(row["arm"]) for row in rows] == list(values.values())
    assert {row["rerand_arm"] for row in rows} == {"drug", "placebo"}


def test_a_mistyped_option_enrolls_nobody(trial):
    refusal = trial.post("/cohorts?dryrun=true", json={"subjects": data.subjects(1, 4)})
    assert places(problem(refusal, 422)) == [(None, "dryrun")]
    problem(trial.post("/close?dry_run=true"), 422)
    assert len(trial.events()) == 1


def test_a_closed_trial_says_so_before_it_finds_faults(trial):
    trial.unblind()
    for path in ("/cohorts", "/outcomes"):
        problem(trial.post(path, files={"file": BAD_FILE}, headers={"Idempotency-Key": "k"}), 409)
