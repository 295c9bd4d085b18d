"""What a workbook hides is never read unannounced."""

import pytest

from rerand.intake.drafting.table import find_table
from rerand.intake.subjects import read_outcomes
from tests.support.reading import design, faults, number, read, upload
from tests.support.workbooks import KINDS, Tab, workbook
from tests.support.workbooks.archives import edited

PLAN = design(number("age"), outcomes=[{"name": "y", "type": "continuous"}])
OLD = [["id", "age"], ["P1", 70]]
ROWS = [["id", "age", "y", "note"], ["P1", 70, 1, "a"], ["P2", 60, 2, "b"], ["P3", 50, 3, "c"]]


def ids(batch):
    return [subject.id for subject in batch.subjects]


def hidden_places(batch):
    return {(w.row, w.column) for w in batch.warnings if "hidden" in w.message}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_not_read_in_place_of_the_visible_one(kind, state):
    saved = workbook(kind, old=Tab(OLD, state), new=[["id", "age (years)"], ["P7", 55]])
    message = faults(PLAN, saved)[None, None]
    assert "fits the design: 'old'. The workbook shows 'new'" in message
    assert "the sheet option" in message


@pytest.mark.parametrize("kind", KINDS)
def test_the_visible_sheet_is_read_unless_the_hidden_one_is_named(kind):
    saved = workbook(kind, old=Tab(OLD, "veryHidden"), new=[["id", "age"], ["P7", 55]])
    unasked = read(PLAN, saved)
    assert ids(unasked) == ["P7"]
    assert "left out: 'old'" in unasked.warnings[0].message
    asked = read(PLAN, saved, sheet="old")
    assert ids(asked) == ["P1"]
    assert "'old' is hidden" in asked.warnings[0].message


def test_a_draft_is_not_made_from_a_larger_hidden_sheet():
    saved = workbook("xlsx", old=Tab(ROWS, "hidden"), new=OLD)
    assert find_table(upload(saved)).sheet.name == "new"


def test_an_opendocument_sheet_that_hides_itself_without_a_style():
    saved = workbook("ods", old=OLD, new=[["id", "years"], ["P7", 55]])
    hidden = edited(saved, "content.xml", 'name="old"', 'name="old" table:display="false"')
    assert "Only a hidden sheet" in faults(PLAN, hidden)[None, None]


@pytest.mark.parametrize("kind", KINDS)
def test_hidden_rows_and_columns_are_read_with_a_warning(kind):
    saved = workbook(kind, Data=Tab(ROWS, hidden_rows=(2,), hidden_columns=(1, 2, 3)))
    cohort = read(PLAN, saved)
    outcomes = read_outcomes(PLAN, upload(saved), lambda _: True)
    assert ids(cohort) == ids(outcomes) == ["P1", "P2", "P3"]
    assert hidden_places(cohort) == {(3, None), (None, "age")}
    assert hidden_places(outcomes) == {(3, None), (None, "y")}


def test_a_row_that_was_dragged_shut_is_hidden_too():
    saved = workbook("xlsx", Data=ROWS)
    thin = edited(saved, "xl/worksheets/sheet1.xml", '<row r="4"', '<row r="4" ht="0.75"')
    assert hidden_places(read(PLAN, thin)) == {(4, None)}
