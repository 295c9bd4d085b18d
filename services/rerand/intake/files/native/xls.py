"""The marks of an xls workbook. xlrd gives most, but not which cells are formulas."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import xlrd  # type: ignore[import-untyped]

from rerand.intake.files.native.marks import (
    THINNEST_COLUMN,
    THINNEST_ROW,
    Calculation,
    SheetMarks,
    area,
)
from rerand.intake.files.native.number_formats import style_code

# Record types, from Microsoft's specification MS-XLS.
_FORMULA = 0x0006
_END = 0x000A
_UNCALCULATED = 0x005E
_SHEET = 0x0085
_ENGINE = 0x01C1
_BEGIN = 0x0809
_WORKSHEET = 0


def xls_marks(data: bytes) -> list[SheetMarks]:
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    own_codes = {key: found.format_str or "" for key, found in book.format_map.items()}
    codes = [style_code(style.format_key, own_codes) for style in book.xf_list]
    stream = _stream(data)
    about_book = list(_records(stream, 0))
    calculation = _calculation(about_book)
    worksheets = iter(book.sheets())  # without the charts, which calamine counts as sheets
    sheets = []
    for kind, body in about_book:
        if kind != _SHEET:
            continue
        start, _, sheet_type = struct.unpack_from("<IBB", body)
        marks = SheetMarks(calculation)
        if sheet_type == _WORKSHEET:
            sheet = next(worksheets)
            _mark_hidden(marks, sheet)
            _mark_cells(marks, sheet, codes)
            _mark_formulas(marks, stream, start)
        sheets.append(marks)
    return sheets


def _stream(data: bytes) -> bytes:
    document = xlrd.compdoc.CompDoc(data, logfile=io.StringIO())
    return bytes(document.get_named_stream("Workbook") or document.get_named_stream("Book"))


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Those of the book or the sheet that begins there, without any chart inside it."""
    depth = 0
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        start += 4 + size
        if kind == _BEGIN:
            depth += 1
        elif kind == _END:
            depth -= 1
        elif depth == 1:
            yield kind, stream[start - size : start]
        if depth == 0:
            return


def _calculation(about_book: list[tuple[int, bytes]]) -> Calculation:
    """A spreadsheet names the engine that calculated. A library names none, or 0."""
    for kind, body in about_book:
        if kind == _ENGINE:
            return "done" if any(body[4:8]) else "pending"
    return "unknown"


def _mark_hidden(marks: SheetMarks, sheet: Any) -> None:
    for row, about in sheet.rowinfo_map.items():
        is_thin = not about.has_default_height and about.height / 20 < THINNEST_ROW
        if about.hidden or is_thin:
            marks.hidden_rows.append(range(row, row + 1))
    for column, about in sheet.colinfo_map.items():
        if about.hidden or about.width / 256 < THINNEST_COLUMN:
            marks.hidden_columns.append(range(column, column + 1))


def _mark_cells(marks: SheetMarks, sheet: Any, codes: list[str]) -> None:
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                error = sheet.cell_value(row, column)
                marks.errors[row, column] = xlrd.error_text_from_code.get(error, "#")
            elif kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                marks.add_format(row, column, codes[sheet.cell_xf_index(row, column)])


def _mark_formulas(marks: SheetMarks, stream: bytes, start: int) -> None:
    """Each cell of a shared or an array formula has a record of its own."""
    for kind, body in _records(stream, start):
        if kind == _FORMULA:
            row, column = struct.unpack_from("<HH", body)
            marks.formulas.append(area(row, column))
        elif kind == _UNCALCULATED:
            marks.calculation = "stale" if marks.calculation == "done" else "pending"
