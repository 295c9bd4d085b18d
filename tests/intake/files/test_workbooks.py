"""What workbooks and data sets show, where that is not what they store."""

import datetime
import io

import pytest
import xlsxwriter
import xlwt

from tests.support import files
from tests.support.reading import choice, design, faults, number, read, values

X = design(number("x", missing="mean"))


def by_xlsxwriter(fill):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "x"])
        fill(sheet, lambda code: book.add_format({"num_format": code}))
    return buffer.getvalue()


def test_two_sheets_that_fit_are_a_question():
    sheets = {"Blank": [["id", "x"]], "May": [["id", "x"], [1, 5]], "June": [["id", "x"], [2, 6]]}
    book = files.workbook("xlsx", **sheets)
    assert "'May', 'June'. Choose one with the sheet option" in faults(X, book)[None, None]
    assert values(X, book, sheet="june") == values(X, book, sheet="3") == {"2": [6]}
    assert "names no sheet" in faults(X, book, sheet="July")[None, None]


def test_ids_as_excel_shows_them_and_merged_and_hidden_rows():
    def fill(sheet, style):
        sheet.write(1, 0, 1001)
        sheet.write(2, 0, 7, style("0000"))
        sheet.write(3, 0, 1002, style('"P"00\\-000'))
        sheet.merge_range(1, 1, 2, 1, 5, style("0.0"))
        sheet.set_row(3, options={"hidden": True})

    batch = read(X, by_xlsxwriter(fill))
    assert {s.id: s.values["x"] for s in batch.subjects} == {"1001": 5, "0007": 5, "P01-002": None}
    assert [(w.row, "hidden" in w.message) for w in batch.warnings] == [(4, True)]


def test_cells_that_excel_has_spoiled_are_not_missing_values():
    def fill(sheet, style):
        sheet.write_column(1, 0, [1, 2, 3, 4, 1234567890123456789])
        sheet.write_formula(1, 1, "=1/0", None, "#DIV/0!")
        sheet.write_formula(2, 1, "=1+1", None, "")
        sheet.write(3, 1, 0.5, style("0%"))
        sheet.write(4, 1, datetime.date(2024, 5, 1), style("d-mmm"))

    found = faults(X, by_xlsxwriter(fill))
    assert list(found) == [(2, "x"), (3, "x"), (4, "x"), (5, "x"), (6, "id")]
    causes = ["error", "no saved result", "percentage", "date", "rounded"]
    assert all(cause in message for cause, message in zip(causes, found.values(), strict=True))


def test_the_same_in_xls_and_ods():
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for row, column, cell in ((0, 0, "id"), (0, 1, "x"), (1, 1, 5), (2, 0, 8)):
        sheet.write(row, column, cell)
    sheet.write(1, 0, 7, xlwt.easyxf(num_format_str="0000"))
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save(buffer)
    padded = ("0007", {"valuetype": "float", "value": 7})
    error = ("#DIV/0!", {"valuetype": "string", "stringvalue": "", "formula": "of:=1/0"})
    ods = files.workbook("ods", Data=[["id", "x"], [padded, 5], [8, error]])
    for saved in (buffer.getvalue(), ods):
        assert "spreadsheet error" in faults(X, saved)[3, "x"]
        assert values(X, saved, last_row=2) == {"0007": [5]}


def test_statas_single_precision_reads_as_it_was_typed():
    saved = files.single_precision_stata({"id": [1, 2], "x": [70.1, None]})
    assert values(X, saved) == {"1": [70.1], "2": [None]}


@pytest.mark.parametrize(
    ("plan", "labels", "by_label", "by_code"),
    [(X, {1: "70"}, 70, 1), (design(choice("x", 0, 1)), {1: "no", 2: "yes"}, "0", "1")],
)
def test_labels_that_contradict_their_codes_are_a_question(plan, labels, by_label, by_code):
    saved = files.dataset("dta", [["id", "x"], ["A", 1]], variable_value_labels={"x": labels})
    assert "labels option" in faults(plan, saved)[1, "x"]
    assert values(plan, saved, labels="labels") == {"A": [by_label]}
    assert values(plan, saved, labels="codes") == {"A": [by_code]}


def test_a_label_can_say_that_a_number_is_missing():
    labels = {"x": {99: "Unknown", 0: "No pain"}}
    saved = files.dataset("sav", [["id", "x"], ["A", 99], ["B", 0]], variable_value_labels=labels)
    assert values(X, saved) == {"A": [None], "B": [0]}
