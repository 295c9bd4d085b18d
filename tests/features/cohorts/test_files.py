"""Files through the API: cumulative exports, the dry run, the record and downloads."""

import csv
import hashlib
import io
import json

import openpyxl
import pandas as pd
import pytest

from rerand.features.recovery import operator
from tests.support import data, files
from tests.support.api import Trial, ok, places, problem
from tests.support.reading import choice, number
from tests.support.site import Site
from tests.support.staff import Staff, subjects

CUMULATIVE = "/cohorts?wait=60&skip_enrolled=true"


def export(people, kind="csv"):
    rows = [["patient", "age", "weight", "sex", "hospital", "surname"]]
    rows += [[s["id"], *s["covariates"].values(), s.get("site"), "Quibble"] for s in people]
    return {"file": files.saved(kind, rows)}


def table(response):
    assert response.content.startswith(b"\xef\xbb\xbf"), response.text
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


@pytest.fixture
def plain(plain_site):
    return Trial.create(plain_site.user("investigator"))


def test_the_raw_tcga_file_enrolls_as_it_is(plain_site):
    covariates = [
        number(name, missing="mean") for name in ("birth_days_to", "height_cm_at_diagnosis")
    ]
    covariates.append(
        choice("ethnicity", "Hispanic or Latino", "Not Hispanic or Latino", missing="mean")
    )
    keys = {"id_column": "bcr_patient_barcode", "covariates": covariates, "planned_cohorts": [548]}
    trial = Trial.create(plain_site.user("investigator"), **keys)
    raw = data.public_file("ucec_raw.txt").read_bytes()
    assert len(ok(trial.post("/cohorts?wait=60", files={"file": raw}), 201)["assignments"]) == 548


def test_a_cumulative_export_enrolls_the_new_and_reports_the_changed(trial):
    trial.enroll(1, 4)
    people = data.subjects(1, 7)
    was, people[1]["covariates"]["age"] = people[1]["covariates"]["age"], 50
    people[2]["covariates"]["sex"] = "typo"
    sent = {"files": export(people), "headers": {"Idempotency-Key": "week 2"}}
    assert "skip_enrolled" in problem(trial.send_cohort(data.subjects(1, 7)), 409)["detail"]
    look = ok(trial.post(f"{CUMULATIVE}&dry_run=true", **sent))
    assert (look["rows"], look["skipped"]) == ([6, 7, 8], 4)
    changed = [(c["id"], c["row"], c["column"], c["now"]) for c in look["changed"]]
    assert changed == [("P2", 3, "age", 50), ("P3", 4, "sex", None)]
    cohort = ok(trial.post(CUMULATIVE, **sent), 201)
    assert [a["id"] for a in cohort["assignments"]] == ["P5", "P6", "P7"]
    assert cohort["changed"] == look["changed"]
    assert cohort["changed"][0]["was"] == was
    trial.enroll(8, 2)
    assert ok(trial.post(CUMULATIVE, **sent), 201) == cohort
    assert ok(trial.post(f"{CUMULATIVE}&dry_run=true", **sent))["enrolled_as"] == 2
    assert (
        "All 7 are already" in problem(trial.post(CUMULATIVE, files=sent["files"]), 409)["detail"]
    )
    assert ok(trial.post(CUMULATIVE, json={"subjects": data.subjects(1, 10)}))["size"] == 1


def test_an_id_that_is_nearly_an_enrolled_one_is_neither_enrolled_nor_skipped(plain):
    plain.enroll(1, 3)
    people = [
        s | {"id": i}
        for s, i in zip(data.subjects(1, 4), ["p1", "P 2", "P003", "P30"], strict=True)
    ]
    refusal = problem(plain.post(CUMULATIVE, files=export(people)), 409)
    assert places(refusal) == [(2, "patient"), (3, "patient"), (4, "patient")]
    assert "likely repeat of P1 in cohort 1" in refusal["detail"]
    ok(plain.send_cohort([people[0] | {"id": "1001"}]))
    assert "repeat of 1001 " in plain.send_cohort([people[0] | {"id": "1001.0"}]).text


def test_a_lost_cohort_comes_back_from_its_cumulative_export(tmp_path):
    site, book = Site(tmp_path / "home"), export(data.subjects(1, 9), "xlsx")
    with site.running_jobs():
        trial = Trial.create(site.user("investigator"))
        trial.enroll(1, 4)
        operator.back_up(site.service.database, tmp_path / "backup")
        lost = ok(trial.post(CUMULATIVE, files=book), 201)
    site.close()
    operator.restore(site.settings, tmp_path / "backup")
    site = Site(tmp_path / "home")
    with site.running_jobs():
        trial = Trial(site.client(trial.client.headers["Authorization"].split()[1]))
        receipt = {"receipt": json.dumps(lost["receipt"])}
        again = ok(trial.post(f"/recovery{CUMULATIVE}", files=book, data=receipt), 201)
    site.close()
    assert again["assignments"] == lost["assignments"]
    assert again["size"] == 5


def test_a_site_learns_nothing_of_another_from_its_file(plain_site):
    staff = Staff(plain_site)
    north = staff.join("north", "coordinator", sites=["North"])
    ok(staff.coordinator.send_cohort(subjects(1, 12, "South")))
    people = subjects(20, 12, "North")
    for person in people:
        person["covariates"]["weight"] = 2.2 * (person["covariates"]["weight"] or 80)
    path = f"{CUMULATIVE}&dry_run=true"
    assert "other units" in str(ok(staff.coordinator.post(path, files=export(people)))["warnings"])
    assert ok(north.post(path, files=export(people)))["warnings"] == []
    refusal = problem(north.post(CUMULATIVE, files=export([people[0] | {"id": "p01"}])), 409)
    assert not any(word in refusal["detail"] for word in ("P1", "cohort 1"))
    problem(north.post(path, files=export(subjects(1, 2, "South"))), 403)
    assert table(north.get("/assignments")) == []
    problem(north.get("/cohorts/1/assignments"), 404)


def test_the_record_has_the_digest_and_the_reading_and_no_other_column(plain, plain_site, caplog):
    book = export(data.subjects(1, 4), "xlsx")
    ok(plain.post("/cohorts?wait=60&sheet=Data", files=book), 201)
    scores = files.workbook("ods", A=[["patient", "score"], ["P1", "1,234"]])
    assert "decimal option" in plain.post("/outcomes", files={"file": scores}).text
    assert ok(plain.post("/outcomes?decimal=comma", files={"file": scores}))["stored"] == 1
    log = json.dumps(plain.events())
    for fact in (hashlib.sha256(book["file"]).hexdigest(), '"sheet": "Data"', '"decimal": "comma"'):
        assert fact in log
    stored = b"".join(p.read_bytes() for p in plain_site.settings.home.rglob("*") if p.is_file())
    assert b"P1" in stored
    assert not any(w in stored + caplog.text.encode() for w in (b"Quibble", b"surname"))


def test_an_option_in_the_wrong_place_enrolls_nobody(plain):
    sent = export(data.subjects(1, 4))
    refusal = problem(plain.post("/cohorts", files=sent, data={"dry_run": "true"}), 422)
    assert places(refusal) == [(None, "dry_run")]
    problem(plain.post("/cohorts?header_row=0", files=sent), 422)
    form = {"content-type": "multipart/form-data; boundary=x"}
    problem(plain.post("/cohorts", content=b"nonsense", headers=form), 422)
    assert ok(plain.get())["enrolled"] == 0


def test_assignments_merge_by_id(plain):
    labels = ["0001", "Zoë", "=1+1", "1-12", "<r>x</r>", "1001"]
    people = [s | {"id": label} for s, label in zip(data.subjects(1, 6), labels, strict=True)]
    arms = [a["arm"] for a in ok(plain.send_cohort(people))["assignments"]]
    book = io.BytesIO(plain.get("/cohorts/1/assignments?format=xlsx").content)
    header, *rows = openpyxl.load_workbook(book).active.iter_rows()
    assert [cell.value for cell in header] == ["patient", "cohort", "arm"]
    assert [(r[0].value, r[0].data_type, r[2].value) for r in rows] == [
        (label, "s", arm) for label, arm in zip(labels, arms, strict=True)
    ]
    frame = pd.read_csv(io.BytesIO(plain.get("/assignments").content), dtype=str)
    assert list(frame.patient) == [*labels[:2], "'=1+1", *labels[3:]]
    assert list(frame.arm) == arms
    pinned = [row["patient"] for row in table(plain.get("/assignments?format=excel-csv"))]
    assert pinned == ['="0001"', "Zoë", "'=1+1", '="1-12"', "<r>x</r>", "1001"]


@pytest.mark.parametrize("path", ["/assignments", "/cohorts/1/assignments"])
def test_a_download_keeps_the_blind_and_audits_a_sight_of_arms(plain_site, path):
    staff = Staff(plain_site)
    staff.enroll(1, 6)
    before = staff.actions()
    assert list(table(staff.coordinator.get(path))[0]) == ["patient", "hospital", "cohort", "code"]
    assert staff.actions() == before
    seen = {row["patient"]: row["arm"] for row in table(staff.pharmacist.get(path))}
    assert [(who, "disclosed" in what) for who, what in staff.actions()[len(before) :]] == [
        ("pharmacist", True)
    ]
    assert seen == staff.arms(1)
