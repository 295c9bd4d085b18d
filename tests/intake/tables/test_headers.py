"""Second headers, rows of descriptions, and files without the design's names."""

import pytest

from rerand.faults import InputError
from tests.support import files
from tests.support.reading import design, faults, number, outcome_faults, outcomes, read, values

MEASURED = [{"name": name, "type": "continuous"} for name in ("y", "z")]
PRESSURE = design(number("sys"), number("dia"), outcomes=MEASURED)
AGE = design(number("age"), outcomes=MEASURED)
FIRST = [["id", "sys", "dia"], ["P1", 120, 80]]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "xls", "ods"])
@pytest.mark.parametrize(
    "second",
    [["id", "dia", "sys"], ["sys", "dia", "ID"], ["id", "pulse", "dia"], ["Nr", "dia", "sys"]],
)
def test_a_second_header_with_other_columns_is_refused(kind, second):
    found = faults(PRESSURE, files.saved(kind, [*FIRST, second, ["P2", 75, 125]]))
    assert list(found) == [(3, None)]
    assert "second header" in found[3, None]


def test_each_table_can_be_read_alone_but_not_under_the_others_header():
    text = "id,sys,dia\nP1,120,80\nid,dia,sys\nP2,75,125\n"
    assert values(PRESSURE, text, last_row=2) == {"P1": [120, 80]}
    assert values(PRESSURE, text, header_row=3) == {"P2": [125, 75]}
    assert list(faults(PRESSURE, text, first_row=4)) == [(3, None)]


@pytest.mark.parametrize(
    "text", ["id,y,z\n1,5,100\nid,z,y\n2,110,6", "id,y\n1,5\nid,y,z\n2,6,7", "id,y\n1,5\nid,z\n2,7"]
)
def test_outcomes_under_two_headers_are_refused(text):
    assert "second header" in outcome_faults(AGE, text, ["1", "2"])[3, None]


def test_two_exports_of_one_form_are_read_without_their_descriptions():
    plan = design(number("Q1"), id_column="ResponseId")
    heading = [
        ["ResponseId", "Q1"],
        ["Response ID", "1. How old are you?"],
        ['{"ImportId":"_recordId"}', '{"ImportId":"QID1_TEXT"}'],
    ]
    assert values(plan, files.delimited([*heading, ["R_1a", 50]])) == {"R_1a": [50]}
    batch = read(plan, files.delimited([*heading, ["R_1a", 50], *heading, ["R_xy", 60]]))
    assert [(s.id, s.values["Q1"]) for s in batch.subjects] == [("R_1a", 50), ("R_xy", 60)]
    assert batch.origin["extra_header_rows"] == [2, 3, 5, 6, 7]


@pytest.mark.parametrize("label", ["ID", "Participant number", "1. Participant", ""])
@pytest.mark.parametrize("question", ["2) Age", "2.1. Âge", "2 - Alter", "2 How old are you"])
def test_a_numbered_question_is_no_value(label, question):
    assert values(AGE, files.delimited([["id", "age"], [label, question], ["P1", 50]])) == {
        "P1": [50]
    }


def test_a_first_subject_with_a_word_for_an_id_is_not_taken_for_a_description():
    found = faults(AGE, "id,age\nPILOT,fifty\nP2,60")
    assert "Text where a number" in found[2, "age"]
    assert "first_row option" in found[2, None]
    for label in ("PILOT", "Patient zero"):
        text = f"id,y\n{label},five\nP2,6"
        assert list(outcome_faults(AGE, text, [label, "P2"])) == [(2, "y")]
    assert outcomes(AGE, "id,y\nPatient,Score\nP2,6", ["P2"]) == {"P2": {"y": 6}}


def test_a_subject_that_sorting_put_above_the_header_is_reported():
    batch = read(AGE, "Week 3,\nA1,50\nid,age\nP1,60")
    assert [(w.row, "above the header" in w.message) for w in batch.warnings] == [(2, True)]


@pytest.mark.parametrize("mark", [";", "\t", "|", ",", " "])
def test_other_names_are_listed_beside_the_wanted_ones(mark):
    with pytest.raises(InputError) as caught:
        read(AGE, f'"grp/id"{mark}"grp/age"\n"A1"{mark}"50"\n')
    assert "columns id, age. Its columns are 'grp/id', 'grp/age'" in caught.value.summary
    assert "row 1, age: The column is missing. If it is 'grp/age'" in str(caught.value)


def test_a_file_without_a_header_is_not_quoted():
    with pytest.raises(InputError, match="no header row") as caught:
        read(AGE, "Ann,57\nBob,61\n")
    assert "Ann" not in str(caught.value)
    assert "57" not in str(caught.value)
