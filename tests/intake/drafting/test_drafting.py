"""Drafts from synthetic samples: the id, the rows that are subjects, and missing codes."""

import io

import openpyxl
import pytest

from rerand.faults import InputError
from rerand.intake.designs import parse_design
from rerand.intake.drafting import draft_design, find_draft
from tests.support import files
from tests.support.reading import read, upload, values

KINDS = ["csv", "xlsx", "ods", "sav", "dta", "xpt"]
SUBJECTS = [[f"P{n}", 41 + 7 * n % 30, "FM"[n % 2]] for n in range(1, 13)]
HEADER = ["id", "age", "sex"]


def drafted(content, id_column=None, **options):
    return find_draft(upload(content, **options), id_column)


def designed(content):
    return parse_design(draft_design(upload(content)).encode())


def in_force(draft):
    return {c.name: c.keys.get("levels", "number") for c in draft.proposed}


def as_book(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["rownames", "", "Unnamed: 0", "X", "row_id", "time", "kit_id"])
def test_a_column_is_no_id_for_having_distinct_values(name):
    sample = files.delimited([[name, "patient_age"], *([n, 50 + 3 * n] for n in range(1, 13))])
    draft = drafted(sample)
    assert draft.id_column is None
    assert in_force(draft) == {"patient_age": "number"}
    assert "No id column was found" in draft_design(sample)
    assert designed(sample).id_column == "id"


@pytest.mark.parametrize("kind", ["sav", "dta", "xpt"])
def test_a_data_set_without_an_id_is_drafted_from(kind):
    draft = drafted(files.saved(kind, [["age", "sex"], *(row[1:] for row in SUBJECTS)]))
    assert (draft.id_column, in_force(draft)) == (None, {"age": "number", "sex": ["F", "M"]})


@pytest.mark.parametrize(
    "name", ["ID", "PatientID", "Patienten-Nr.", "subjid", "record_id", "IdPaciente", "Patient #"]
)
def test_an_id_is_known_by_its_name(name):
    rows = [["rownames", "site_id", name, "age"]]
    rows += [[n, 100 + n, *row[:2]] for n, row in enumerate(SUBJECTS, 1)]
    assert drafted(files.delimited(rows)).id_column == name


def test_an_id_is_known_by_its_label():
    labels = {"v1": "Participant number"}
    sample = files.dataset("sav", [["v1", "age", "sex"], *SUBJECTS], column_labels=labels)
    assert drafted(sample).id_column == "v1"


def test_a_column_that_is_only_named_like_an_id_is_none():
    sample = "patient,study_id,age\n" + "".join(f"{n % 2},T1,{40 + n}\n" for n in range(20))
    assert drafted(sample).id_column is None


def test_the_id_can_be_named():
    sample = files.delimited([["token", "age", "sex"], *SUBJECTS])
    assert drafted(sample).possible_ids == ["token"]
    assert drafted(sample, "Token").id_column == "token"
    with pytest.raises(InputError, match="Did you mean 'token'"):
        drafted(sample, "tokn")


@pytest.mark.parametrize("kind", KINDS)
def test_an_id_with_repeats_is_chosen_and_they_are_named(kind):
    rows = [["rownames", "id", "age", "sbp"]]
    rows += [[1, 1, 50, 120], [2, 1, 50, 131], [3, 2, 61, 140], [4, 2, 61, 128]]
    draft = drafted(files.saved(kind, rows))
    first = 1 if kind in files.DATASETS else 2
    assert (draft.id_column, draft.size, in_force(draft)) == ("id", 2, {"age": "number"})
    assert f"1 (rows {first}, {first + 1}), 2 (rows {first + 2}, {first + 3})" in draft.warnings[0]
    assert "changes between the rows" in draft.later[0].later


def test_ids_that_start_again_at_each_site_are_not_visits():
    rows = [[site, n, 30 + 9 * n + len(site)] for site in ("Leeds", "York") for n in range(1, 6)]
    draft = drafted(files.delimited([["site", "id", "weight"], *rows]))
    assert (draft.size, list(in_force(draft))) == (10, ["site", "weight"])
    assert "several sites" in draft.warnings[1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("code", [-9, -95, -999, 999])
@pytest.mark.long
def test_a_missing_code_is_offered(kind, code):
    rows = [[f"P{n}", code if n % 4 == 0 else 200 + 7 * n] for n in range(12)]
    sample = files.saved(kind, [["id", "chol"], *rows])
    plan = designed(sample)
    assert plan.covariates[0].missing_codes == (str(code),)
    assert [values(plan, sample)[label] for label in ("P0", "P1")] == [[None], [207]]


def test_a_measurement_that_is_written_like_a_code_is_none():
    rows = [[f"P{n}", 3 * n - 15, 990 + 3 * n] for n in range(12)]
    plan = designed(files.delimited([["id", "base_excess", "cd8"], *rows]))
    assert [covariate.missing_codes for covariate in plan.covariates] == [None, None]


def test_labelled_missing_codes_are_neither_values_nor_levels():
    rows = [[f"P{n}", 999 if n == 3 else 40 + n, -9 if n == 4 else 1 + n % 2] for n in range(12)]
    labels = {"age": {999: "Refused"}, "sex": {1: "F", 2: "M", -9: "Not asked"}}
    sample = files.dataset("sav", [HEADER, *rows], variable_value_labels=labels)
    found = values(designed(sample), sample)
    assert (found["P3"], found["P4"]) == ([None, "M"], [44, None])


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_repeated_visit_columns_do_not_stop_a_draft(kind):
    rows = [["id", "age", *["BP", "HR"] * 3], [1, 50, *range(70, 76)], [2, 61, *range(80, 86)]]
    sample = files.saved(kind, rows)
    assert list(drafted(sample).left_out.values()) == [["BP", "HR"]]
    assert values(designed(sample), sample) == {"1": [50], "2": [61]}


@pytest.mark.parametrize("kind", ["csv", "xlsx", "ods"])
@pytest.mark.parametrize(
    "below",
    [
        [[None, None, None], [None, "Ages as at screening", None]],
        [["Exported from the clinic's list", None, None]],
        [[None, None, None], ["Key", None, None], [1, None, None]],
        [["Mean (SD)", 55.5, "n = 12"]],
        [["Mittelwert", 55.5, None], ["Gesamt", 666, None]],
        [[None, 666, "all"]],
    ],
)
@pytest.mark.long
def test_rows_below_the_table_are_no_subjects(kind, below):
    sample = files.saved(kind, [HEADER, *SUBJECTS, *below])
    draft = drafted(sample)
    assert (draft.id_column, draft.size) == ("id", 12)
    assert in_force(draft) == {"age": "number", "sex": ["F", "M"]}
    assert not any("missing" in candidate.keys for candidate in draft.proposed)
    assert "left out of the draft" in draft.warnings[0]
    assert "last_row option to 13" in draft.warnings[-1]
    assert len(read(designed(sample), sample, last_row=13).subjects) == 12


def test_further_headers_are_no_subjects():
    described = ["Patient", "2. Age in years", "Sex at birth"]
    sample = files.delimited([HEADER, described, *SUBJECTS[:6], HEADER, *SUBJECTS[6:]])
    draft = drafted(sample)
    assert in_force(draft) == {"age": "number", "sex": ["F", "M"]}
    assert draft.warnings == ["Rows 2, 9 were left out of the draft, as part of the header"]


def test_a_second_header_in_another_order_is_refused():
    sample = "id,sys,dia\nP1,120,80\nP2,131,82\nid,dia,sys\nP3,85,125\n"
    with pytest.raises(InputError, match="two different headers"):
        drafted(sample)


def test_row_names_without_a_heading_do_not_move_the_columns():
    sample = '"age" "sex"\n' + "".join(f'"{n}" {50 + 2 * n} "{"FM"[n % 2]}"\n' for n in range(12))
    assert in_force(drafted(sample)) == {"age": "number", "sex": ["F", "M"]}


def test_what_a_workbook_hides_or_never_calculated_is_not_proposed():
    book = openpyxl.Workbook()
    old = book.active
    old.sheet_state = "hidden"
    for row in [["id", "height", "hair"], *SUBJECTS * 3]:
        old.append(row)
    sheet = book.create_sheet("Now")
    book.active = 1
    sheet.append([*HEADER, "bmi", "scratch"])
    for row in SUBJECTS:
        sheet.append([*row, "=B2/2", row[1] * 3])
    sheet.column_dimensions["E"].hidden = True
    draft = drafted(as_book(book))
    assert list(in_force(draft)) == ["age", "sex"]
    assert draft.others[0].doubt == "Hidden in the sheet"
    ((cause, names),) = draft.left_out.items()
    assert ("never calculated" in cause, names) == (True, ["bmi"])


@pytest.mark.parametrize(
    ("name", "dates"),
    [
        ("seen", ["2024-01-05", "2024-02-11"]),
        ("seen", ["05JAN2024", "11FEB2024"]),
        ("seen", ["5-Jan-24", "Feb 11, 2024"]),
        ("consent_date", [45296, 45333]),
    ],
)
def test_dates_are_neither_levels_nor_numbers(name, dates):
    rows = [[*row, dates[n % 2]] for n, row in enumerate(SUBJECTS)]
    assert drafted(files.delimited([[*HEADER, name], *rows])).left_out == {
        "as dates or times": [name]
    }


def test_a_column_that_would_not_be_read_is_not_proposed():
    rows = [[*row, "72 kg" if n == 5 else 60 + 2 * n] for n, row in enumerate(SUBJECTS)]
    sample = files.delimited([[*HEADER, "weight"], *rows])
    assert drafted(sample).others[0].doubt == "Not a number in 1 of 12 rows"
    assert len(read(designed(sample), sample).subjects) == 12


def test_a_sample_that_would_be_refused_as_a_cohort_is_told_of():
    (warning,) = drafted("id;cost\nP1;1,234\nP2;2,345\n").warnings
    assert "would be refused" in warning
    assert "decimal option" in warning
