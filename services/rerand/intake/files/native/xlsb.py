"""The marks of an xlsb workbook, whose parts are series of binary records."""

import io
import struct
import zipfile
from collections.abc import Iterator

from rerand.faults import InputError
from rerand.intake.files.native.marks import (
    HEIGHT_UNITS_PER_POINT,
    THINNEST_COLUMN,
    THINNEST_ROW,
    WIDTH_UNITS_PER_CHARACTER,
    Area,
    Calculation,
    SheetMarks,
    area,
)
from rerand.intake.files.native.number_formats import style_code
from rerand.intake.files.native.package import WorkbookArchive

# Record types, from Microsoft's specification MS-XLSB.
_ROW = 0
_NUMBERS = (2, 5, 9)
_ERRORS = (3, 11)
_FORMULAS = (8, 9, 10, 11)
_CELLS = range(2, 12)
_SHORT_CELLS = range(13, 19)
_FORMAT = 44
_STYLE = 47
_COLUMNS = 60
_SHEET = 156
_CALCULATION = 157
_MERGED = 176
_ARRAY_FORMULA = 426
_BEGIN_CELL_STYLES = 617
_END_CELL_STYLES = 618

# Where some fields stand in their records.
_SHEET_LINK_AT = 8
_ERROR_AT = 8
_ENGINE_AT = slice(0, 4)
_CALCULATION_FLAGS_AT = 24

# Flags, and other values of fields.
_CALCULATE_ON_OPENING = 0x01
_SOME_UNCALCULATED = 0x10
_HIDDEN_ROW = 0x10
_OWN_HEIGHT = 0x20
_HIDDEN_COLUMN = 0x01
_STYLE_BITS = 0xFFFFFF
_NOT_AVAILABLE = 0x2A


def xlsb_marks(data: bytes) -> list[SheetMarks]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        package = WorkbookArchive(archive)
        book_records = list(_records(package.read("workbook.bin")))
        calculation = _calculation(book_records)
        codes = _style_codes(package.read("styles.bin"))
        links = package.links("workbook.bin")
        sheets = []
        for kind, body in book_records:
            if kind == _SHEET:
                marks = SheetMarks(calculation)
                key = _text(body, _SHEET_LINK_AT)
                part = package.read(links.get(key, ""))
                _mark_sheet(marks, part, codes)
                sheets.append(marks)
        return sheets


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the body of each record."""
    start = 0
    while start < len(part):
        kind, start = _variable_integer(part, start)
        size, start = _variable_integer(part, start)
        yield kind, part[start : start + size]
        start += size


def _variable_integer(part: bytes, start: int) -> tuple[int, int]:
    """Its value and its end. Each byte holds seven bits, and says whether another follows."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte = part[start]
        start += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value, start


def _text(body: bytes, start: int) -> str:
    """Four bytes give the number of characters, and each of those takes two."""
    (length,) = struct.unpack_from("<I", body, start)
    first = start + 4
    return body[first : first + 2 * length].decode("utf-16-le", "replace")


def _calculation(book_records: list[tuple[int, bytes]]) -> Calculation:
    for kind, body in book_records:
        if kind != _CALCULATION:
            continue
        flags = body[_CALCULATION_FLAGS_AT]
        if flags & _CALCULATE_ON_OPENING:
            return "pending"
        if flags & _SOME_UNCALCULATED:
            return "stale"
        names_an_engine = any(body[_ENGINE_AT])
        return "done" if names_an_engine else "unknown"
    return "unknown"


def _style_codes(part: bytes) -> dict[int, str]:
    """Excel's code for the format of each cell style, by the style's number."""
    own_codes = {}
    format_ids = []
    in_cell_styles = False
    for kind, body in _records(part):
        if kind == _FORMAT:
            format_id = int.from_bytes(body[:2], "little")
            own_codes[format_id] = _text(body, 2)
        elif kind in (_BEGIN_CELL_STYLES, _END_CELL_STYLES):
            in_cell_styles = kind == _BEGIN_CELL_STYLES
        elif kind == _STYLE and in_cell_styles:
            format_ids.append(int.from_bytes(body[2:4], "little"))
    return {place: style_code(format_id, own_codes) for place, format_id in enumerate(format_ids)}


def _mark_sheet(marks: SheetMarks, part: bytes, codes: dict[int, str]) -> None:
    row = 0
    for kind, body in _records(part):
        if kind in _CELLS:
            _mark_cell(marks, row, kind, body, codes)
        elif kind == _ROW:
            row, _, height, _, flags = struct.unpack_from("<IIHBB", body)
            is_thin = flags & _OWN_HEIGHT and height / HEIGHT_UNITS_PER_POINT < THINNEST_ROW
            if flags & _HIDDEN_ROW or is_thin:
                marks.hidden_rows.append(range(row, row + 1))
        elif kind == _COLUMNS:
            first, last, width, _, flags = struct.unpack_from("<IIIIH", body)
            is_thin = width / WIDTH_UNITS_PER_CHARACTER < THINNEST_COLUMN
            if flags & _HIDDEN_COLUMN or is_thin:
                marks.hidden_columns.append(range(first, last + 1))
        elif kind == _MERGED:
            marks.merged.append(_area(body))
        elif kind == _ARRAY_FORMULA:
            marks.formulas.append(_area(body))
        elif kind in _SHORT_CELLS:  # calamine gives them as blanks
            raise InputError("The xlsb file stores cells in a rare form. Save it as xlsx")


def _mark_cell(marks: SheetMarks, row: int, kind: int, body: bytes, codes: dict[int, str]) -> None:
    column, style = struct.unpack_from("<II", body)
    if kind in _NUMBERS:
        marks.add_format(row, column, codes.get(style & _STYLE_BITS, ""))
    if kind in _ERRORS:
        marks.errors[row, column] = "#N/A" if body[_ERROR_AT] == _NOT_AVAILABLE else "#"
    if kind in _FORMULAS:
        marks.formulas.append(area(row, column))


def _area(body: bytes) -> Area:
    top, bottom, left, right = struct.unpack_from("<IIII", body)
    return range(top, bottom + 1), range(left, right + 1)
