"""The marks of an xls workbook. xlrd gives most, but not which cells are formulas."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import xlrd  # type: ignore[import-untyped]

from rerand.intake.files.native.marks import (
    HEIGHT_UNITS_PER_POINT,
    THINNEST_COLUMN,
    THINNEST_ROW,
    WIDTH_UNITS_PER_CHARACTER,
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
"""The type of a sheet that is no chart or macro."""
_RECORD_HEADER_BYTES = 4
_ENGINE_AT = slice(4, 8)


def xls_marks(data: bytes) -> list[SheetMarks]:
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    own_codes = {key: found.format_str or "" for key, found in book.format_map.items()}
    codes = [style_code(style.format_key, own_codes) for style in book.xf_list]
    stream = _stream(data)
    book_records = list(_records(stream, 0))
    calculation = _calculation(book_records)
    worksheets = iter(book.sheets())  # without the charts, which calamine counts as sheets
    sheets = []
    for kind, body in book_records:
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
    """The workbook's records, from the compound file that holds them."""
    document = xlrd.compdoc.CompDoc(data, logfile=io.StringIO())
    return bytes(document.get_named_stream("Workbook") or document.get_named_stream("Book"))


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Those of the book or the sheet that begins there, without any chart inside it."""
    depth = 0
    while start + _RECORD_HEADER_BYTES <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        body_start = start + _RECORD_HEADER_BYTES
        start = body_start + size
        if kind == _BEGIN:
            depth += 1
        elif kind == _END:
            depth -= 1
        elif depth == 1:
            yield kind, stream[body_start : body_start + size]
        if depth == 0:
            return


def _calculation(book_records: list[tuple[int, bytes]]) -> Calculation:
    """A spreadsheet names the engine that calculated. A library names none, or 0."""
    for kind, body in book_records:
        if kind == _ENGINE:
            return "done" if any(body[_ENGINE_AT]) else "pending"
    return "unknown"


def _mark_hidden(marks: SheetMarks, sheet: Any) -> None:
    for row, layout in sheet.rowinfo_map.items():
        height = layout.height / HEIGHT_UNITS_PER_POINT
        is_thin = not layout.has_default_height and height < THINNEST_ROW
        if layout.hidden or is_thin:
            marks.hidden_rows.append(range(row, row + 1))
    for column, layout in sheet.colinfo_map.items():
        width = layout.width / WIDTH_UNITS_PER_CHARACTER
        if layout.hidden or width < THINNEST_COLUMN:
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
