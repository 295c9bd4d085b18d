"""A formula counts only if something calculated it."""

import io

import pytest
import xlsxwriter

from rerand.faults import InputError
from rerand.intake.files.native.arithmetic import cannot_be_zero
from rerand.intake.subjects import read_outcomes
from tests.support.reading import design, faults, number, read, upload, values
from tests.support.workbooks import KINDS, Formula, workbook
from tests.support.workbooks.archives import edited

PLAN = design(number("change", missing="mean"), outcomes=[{"name": "y", "type": "continuous"}])
HEADER = ["id", "before", "after", "change"]
NEVER = "The workbook was never calculated"


def by_xlsxwriter(fill):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate([HEADER, ["A", 10, 7], ["B", 12, 12]]):
            sheet.write_row(place, 0, row)
        fill(book, sheet)
    return buffer.getvalue()


def refused_cells(saved):
    found = faults(PLAN, saved)
    assert all(NEVER in message for message in found.values())
    return list(found)


@pytest.mark.parametrize("kind", [*KINDS, "xlsm"])
@pytest.mark.parametrize("placeholder", [None, 0])
def test_a_placeholder_is_neither_zero_nor_missing(kind, placeholder):
    rows = [HEADER, ["A", 10, 7, Formula("ABS(C2-B2)", placeholder)], ["B", 12, 12, 0]]
    assert refused_cells(workbook(kind, Data=rows)) == [(2, "change")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_formula_that_was_calculated_to_zero_is_zero(kind):
    rows = [HEADER, ["A", 7, 7, Formula("C2-B2", 0)]]
    batch = read(PLAN, workbook(kind, calculated=True, Data=rows))
    assert [subject.values for subject in batch.subjects] == [{"change": 0}]
    assert batch.warnings == []


@pytest.mark.parametrize("kind", KINDS)
def test_a_column_of_zeros_is_read_with_a_warning(kind):
    rows = [HEADER, ["A", 7, 7, Formula("C2-B2", 0)], ["B", 8, 8, Formula("C3-B3", 0)]]
    batch = read(PLAN, workbook(kind, calculated=True, Data=rows))
    assert [subject.values["change"] for subject in batch.subjects] == [0, 0]
    assert [(w.column, "gives 0" in w.message) for w in batch.warnings] == [("change", True)]


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_a_placeholder_that_a_spreadsheet_saved_again_without_calculating(kind):
    rows = [HEADER, ["A", 10, 7, Formula("C2-B2", 0)], ["B", 9, 7, Formula("ABS(C3-B3)", 0)]]
    saved = workbook(kind, calculated=True, Data=rows)
    assert refused_cells(saved) == [(2, "change"), (3, "change")]


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_xlsxwriters_zeros_in_every_cell_of_an_array_formula(mode):
    def fill(book, sheet):
        book.set_calc_mode(mode)
        sheet.write_array_formula("D2:D3", "{=C2:C3-B2:B3}")

    assert refused_cells(by_xlsxwriter(fill)) == [(2, "change"), (3, "change")]


def test_results_that_a_script_supplied_are_read_with_a_warning():
    def fill(_, sheet):
        sheet.write_formula("D2", "=C2-B2", None, -3)
        sheet.write_formula("D3", "=C3-B3", None, 0)

    batch = read(PLAN, by_xlsxwriter(fill))
    assert [subject.values["change"] for subject in batch.subjects] == [-3, 0]
    assert [(w.column, NEVER in w.message) for w in batch.warnings] == [("change", True)]


def test_a_result_that_a_script_left_out_among_those_it_supplied():
    def fill(_, sheet):
        sheet.write_formula("D2", "=C2-B2")
        sheet.write_formula("D3", "=C3+B3", None, 24)

    assert refused_cells(by_xlsxwriter(fill)) == [(2, "change")]


def test_a_workbook_that_is_calculated_only_on_request():
    rows = [HEADER, ["A", 10, 7, Formula("C2-B2", -3)]]
    saved = workbook("xls", calculated=True, Data=rows)
    assert read(PLAN, saved).warnings == []
    # The record that says so takes the place of one of the same length, on iteration.
    stale = saved.replace(b"\x11\x00\x02\x00\x00\x00", b"\x5e\x00\x02\x00\x00\x00")
    assert "out of date" in read(PLAN, stale).warnings[0].message


def test_a_result_that_was_rounded_to_zero_as_it_is_shown():
    saved = workbook("xlsx", calculated=True, Data=[HEADER, ["A", 7, 7.3, Formula("C2-B2", 0)]])
    as_shown = edited(saved, "xl/workbook.xml", "<calcPr ", '<calcPr fullPrecision="0" ')
    assert values(PLAN, as_shown) == {"A": [0]}


def test_formulas_outside_the_designs_columns_do_not_matter():
    batch = read(PLAN, workbook("xlsx", Data=[HEADER, ["A", 10, Formula("B2+D2", 0), -3]]))
    assert (len(batch.subjects), batch.warnings) == (1, [])


def test_outcomes_are_refused_alike():
    saved = workbook("xlsx", Data=[["id", "y"], ["A", Formula("ABS(2)", 0)]])
    with pytest.raises(InputError) as caught:
        read_outcomes(PLAN, upload(saved), lambda _: True)
    assert [(f.row, f.column, NEVER in f.message) for f in caught.value.faults] == [(2, "y", True)]


@pytest.mark.parametrize(
    ("formula", "disproved"),
    [
        ("$A$1/(B1/100)^2", True),
        ("[.A1]-[.B1]", True),
        ("A1-A1", False),
        ("0.1+0.2-0.3", False),
        ("-2^2-4", False),  # 0 in a spreadsheet, and -8 in Python
        ("2^3^2-64", False),
        ("A1/0", False),
        ("A1+C1", False),
        ("LOG10(A1)", False),
        ("Other!A1", False),
        ("1E1-10", False),
    ],
)
def test_only_plain_arithmetic_disproves_a_zero(formula, disproved):
    cells = {0: 70, 1: 170.0, 2: "text"}
    assert cannot_be_zero(formula, lambda _, column: cells.get(column, 5)) is disproved
