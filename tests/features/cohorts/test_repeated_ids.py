"""One person under two ids: look-alike characters, and what spreadsheets make of an id."""

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from rerand.db.schema import migrate
from rerand.migrations.triggers import updatable
from tests.support import files
from tests.support.api import Trial, ok, problem
from tests.support.reading import design, faults, number, read, values
from tests.support.staff import subjects

AGE = design(number("age"))
KEYS = {
    "id_column": "id",
    "covariates": [number("age")],
    "outcomes": [{"name": "y", "type": "continuous"}],
    "planned_cohorts": [20, 20],
}
CUMULATIVE = "/cohorts?dry_run=true&skip_enrolled=true"


def people(*ids):
    return [{"id": label, "covariates": {"age": 40 + n}} for n, label in enumerate(ids)]


def listing(*ids, column="age"):
    return files.delimited([["id", column], *((label, 40 + n) for n, label in enumerate(ids))])


def enrolled(site, *ids, **keys):
    trial = Trial.create(site.user("investigator"), **KEYS | keys)
    ok(trial.send_cohort(people(*ids)), 201)
    return trial


def causes(response, status):
    return [fault["message"] for fault in problem(response, status)["errors"]]


def test_an_id_that_looks_like_an_enrolled_one_is_refused(plain_site):
    trial = enrolled(plain_site, "AB-001", "O'Neil\u20137")
    dashes = [
        f"AB{dash}001" for dash in "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d\u30fc"
    ]
    others = ["\u0410\u0412-001", "\u0391\u0392-001", "AB-\u200d001", "AB-\u0660\u0660\u0661"]
    for label in [*dashes, *others, "O\u2019Neil-7"]:
        (cause,) = causes(trial.send_cohort(people(label)), 409)
        assert "is a likely repeat of" in cause
        assert "look alike" in cause
    sent = {"file": listing("AB\u2013001")}
    assert "likely repeat of AB-001" in causes(trial.post(CUMULATIVE, files=sent), 409)[0]
    assert "in row 1" in causes(trial.send_cohort(people("C-1", "C\u20141")), 422)[0]
    ok(trial.send_cohort(people("AB001", "\u0411\u0412-001")), 201)


def test_on_the_waiting_list_too(plain_site):
    trial = enrolled(plain_site, "01-001", "01-02", waiting_list={"cohort_size": 4})
    (waiting,) = people("02\u2013001")
    ok(trial.post("/subjects", json=waiting), 201, 202)
    for subject in people("01\u2212001", "02-001", "01-Feb"):
        assert causes(trial.post("/subjects", json=subject), 409)


@pytest.mark.parametrize(
    "label",
    [
        "01-Jan",
        "Jan-13",
        "02. Mrz",
        "1-févr",
        "3.дек",
        "1-Feb-03",
        "1月2日",
        "1/2/2026",
        "02.01.2026",
        "2026-01-02 00:00:00",
    ],
)
def test_a_date_is_no_id_in_a_file_until_someone_says_so(label):
    assert "into a date" in faults(AGE, listing("01-99", label))[3, "id"]
    assert label in values(AGE, listing("01-99", label), keep_rows="3")


def test_ids_that_only_resemble_dates_are_read():
    for ids in (
        ["MAR-01", "MAR-02"],
        ["Jan-01", "Bob-02"],
        ["Dub-01", "Dub-02"],
        ["01-02-03"],
        ["14/15/2026"],
        ["01-01"],
    ):
        batch = read(AGE, listing(*ids))
        assert ([subject.id for subject in batch.subjects], batch.warnings) == (ids, [])
    assert "looks like a date" in read(AGE, listing("2026-01-02")).warnings[0].message


def test_an_enrolled_id_that_became_a_date_is_never_a_new_subject(plain_site):
    trial = enrolled(plain_site, "01-02", "MAR1", "01-13", "3-4-05", "07-Aug")
    for label in ("01-Feb", "2-JAN", "01-Mar", "Jan-13", "2026-02-01", "3/4/2005", "07-08"):
        assert "likely repeat" in causes(trial.send_cohort(people(label)), 409)[0]
        sent = {"file": listing(label)}
        assert (
            "likely repeat" in causes(trial.post(f"{CUMULATIVE}&keep_rows=all", files=sent), 409)[0]
        )
    ok(trial.send_cohort(people("02-01", "4-3-05")), 201)


def test_a_cumulative_export_that_has_lost_an_id(plain_site):
    trial = enrolled(plain_site, "1.10", "2E3", "01-02")
    for label, was in (("1.1", "1.10"), ("2000", "2E3"), ("46054", "01-02")):
        (cause,) = causes(trial.post(CUMULATIVE, files={"file": listing(label)}), 422)
        assert f"The enrolled {was} is not in the file" in cause
    (cause,) = causes(trial.post(CUMULATIVE, files={"file": listing("01-Feb")}), 422)
    assert "made the enrolled 01-02 into this date" in cause
    both = ok(trial.post(CUMULATIVE, files={"file": listing("1.10", "2E3", "01-02", "1.1")}))
    assert ([subject["id"] for subject in both["subjects"]], both["warnings"]) == (["1.1"], [])
    renamed = ok(trial.post(CUMULATIVE, files={"file": listing("1.10", "X7", "01-02")}))
    assert "X7 has all the values of the enrolled 2E3" in renamed["warnings"][0]["message"]


def test_an_unknown_id_among_outcomes_is_told_the_enrolled_one(plain_site):
    trial = enrolled(plain_site, "001", "A-7", "1.10", "05-06", "1002")
    sent = {"file": listing("1", "a\u20137", "1.1", "05-JUN", "1002.0", "9", column="y")}
    found = causes(trial.post("/outcomes", files=sent), 422)
    for cause, meant in zip(found, ["001", "A-7", "1.10", "05-06", "1002"], strict=False):
        assert f"is not enrolled, but {meant} is" in cause
    assert found[5] == "Unknown id: 9 is not enrolled"


def test_a_clusters_patient_is_not_recorded_under_two_spellings(plain_site):
    trial = enrolled(plain_site, "A", "B", clusters={})

    def record(rows):
        return trial.post("/outcomes", files={"file": f"id,patient,y\n{rows}".encode()})

    ok(record("A,001,5\nA,P-2,6"))
    first, second = causes(record("A,1,5\nA,P\u20132,6\nB,1,7"), 409)
    assert "1 is likely the patient 001 of A" in first
    assert "the patient P-2 of A" in second
    assert ok(record("A,001,5\nB,1,7"))["stored"] == 1


def test_the_hint_names_nobody_at_another_site(staff):
    north = staff.join("north", "coordinator", sites=["North"])
    cohort = [subject | {"id": f"0{n}"} for n, subject in enumerate(subjects(1, 2), 1)]
    ok(staff.coordinator.send_cohort(cohort), 201)
    sent = {"subjects": [{"id": label, "outcomes": {}} for label in ("1", "2")]}
    in_south, in_north = causes(north.post("/outcomes", json=sent), 422)
    assert in_south == "Unknown id: 1 is not enrolled"
    assert "but 02 is" in in_north


def test_the_keys_of_earlier_subjects_are_migrated(site):
    trial = enrolled(site, "01\u2013001", "01-002", waiting_list={"cohort_size": 4})
    ok(trial.post("/subjects", json=people("02\u2013001")[0]), 201, 202)
    with site.service.database.writer.begin() as connection:
        with Operations.context(MigrationContext.configure(connection)), updatable("subjects"):
            connection.execute(text("UPDATE subjects SET key = '1\u20131' WHERE key = '1-1'"))
        connection.execute(text("UPDATE registrations SET key = '2\u20131'"))
        connection.execute(text("UPDATE alembic_version SET version_num = '0007'"))
    migrate(site.service.database, "0008")
    for subject in people("01-001", "02-001"):
        assert causes(trial.post("/subjects", json=subject), 409)
    with pytest.raises(DBAPIError, match="append-only"):
        site.sql("UPDATE subjects SET key = 'x'")


def test_other_things_that_spreadsheets_make_of_an_enrolled_id(plain_site):
    trial = enrolled(plain_site, "01-02", "12-2024", "1-13", "1001", "007")
    for was, labels in {
        "01-02": ["1/2/26", "2.1.26", "2. 1. 2026", "02JAN2026"],
        "12-2024": ["45627", "2024-12-01"],
        "1-13": ["41275"],
        "1001": ["1,001"],
        "007": ["'007"],
    }.items():
        for label in labels:
            (cause,) = causes(trial.post(CUMULATIVE, files={"file": listing(label)}), 422)
            assert f"The enrolled {was} is not in the file" in cause
    unlike = ok(trial.post(CUMULATIVE, files={"file": "id,age\n2-\u0399\u03b1\u03bd,52".encode()}))
    assert "written unlike every enrolled id" in unlike["warnings"][0]["message"]


def test_marks_that_are_no_ids():
    for label in ("#REF!", "#NAME?", "#NV", "nan"):
        assert "mark for an error" in faults(AGE, listing("P1", label))[3, "id"]
    assert "soft hyphen" in faults(AGE, listing("01\xad02"))[2, "id"]


def test_a_file_can_name_every_id_that_json_enrolled(plain_site):
    trial = enrolled(plain_site, "NA", "1.23457E+11")
    sent = {"file": listing("NA", "1.23457E+11", column="y")}
    assert ok(trial.post("/outcomes", files=sent))["stored"] == 2
