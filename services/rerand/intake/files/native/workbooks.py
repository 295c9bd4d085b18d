"""Excel and OpenDocument workbooks: calamine's cells, corrected by each format's marks."""

import io
import zipfile
from collections.abc import Iterator
from typing import Any

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from rerand.faults import InputError
from rerand.intake.files.kinds import ENCRYPTED, UNPACKED_BYTES
from rerand.intake.files.native import number_formats
from rerand.intake.files.native.formulas import Grid, check_formulas
from rerand.intake.files.native.marks import CellPlace, SheetMarks, area
from rerand.intake.files.native.ods import ods_marks
from rerand.intake.files.native.xls import xls_marks
from rerand.intake.files.native.xlsb import xlsb_marks
from rerand.intake.files.native.xlsx import xlsx_marks

SHEETS = 256
Rows = Iterator[list[Any]]

_MARK_READERS = {"xlsx": xlsx_marks, "xlsb": xlsb_marks, "xls": xls_marks, "ods": ods_marks}
_SCALED = (
    "The column's format shows its numbers in thousands or millions. They were read in full, "
    "as they are stored"
)
_CHUNK_BYTES = UNPACKED_BYTES // 256


def read_workbook(data: bytes, kind: str) -> Iterator[tuple[dict[str, Any], Rows]]:
    """Yield the heading and the rows of each sheet. A chart counts as a sheet with no rows."""
    if kind != "xls":
        _check_archive(data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise InputError(ENCRYPTED) from None
    if len(book.sheet_names) > SHEETS:
        raise InputError(f"The workbook has more than {SHEETS} sheets. Save the one that is needed")
    all_marks = _MARK_READERS[kind](data)
    for place, metadata in enumerate(book.sheets_metadata):
        marks = all_marks[place]
        is_hidden = metadata.visible != SheetVisibleEnum.Visible or marks.is_hidden
        heading: dict[str, Any] = {"origin": {"sheet": metadata.name}, "is_hidden": is_hidden}
        grid: Grid = []
        if metadata.typ == SheetTypeEnum.WorkSheet:
            grid, notes = _read_sheet(book.get_sheet_by_index(place), marks)
            heading |= notes
        yield heading, _numbered(grid)


def _check_archive(data: bytes) -> None:
    """Unpacking checks each part against its declared size and its checksum."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as part:
                while chunk := part.read(_CHUNK_BYTES):
                    if member.filename.endswith("manifest.xml") and b"encryption-data" in chunk:
                        raise InputError(ENCRYPTED)


def _read_sheet(sheet: CalamineSheet, marks: SheetMarks) -> tuple[Grid, dict[str, Any]]:
    """Return the sheet's cells, and what its heading says of them."""
    grid: Grid = [] if sheet.start is None else sheet.to_python(skip_empty_area=False)
    _put_missed_cells(grid, marks)
    uncalculated, warnings = check_formulas(grid, marks)
    for place in uncalculated:
        _put(grid, place, {"kind": "formula", "text": "="})
    for column, changes in marks.formats.items():
        is_scaled = _apply_formats(grid, column, changes)
        if is_scaled:
            warnings.setdefault(column, _SCALED)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        marks.merged.append(area(top, left, height=bottom - top + 1))
    _fill_merged(grid, marks)
    return grid, _heading(marks, len(grid), warnings)


def _put_missed_cells(grid: Grid, marks: SheetMarks) -> None:
    for place, text in marks.texts.items():
        _put(grid, place, text)
    for place, text in marks.times.items():
        _put(grid, place, {"kind": "date", "text": text})
    for place, text in marks.errors.items():
        if text == "#N/A":  # It stands for a missing value, and is no fault.
            _put(grid, place, text)
        else:
            _put(grid, place, {"kind": "error", "text": text})


def _heading(marks: SheetMarks, height: int, warnings: dict[int, str]) -> dict[str, Any]:
    """The marks count rows from 0, and the heading counts them from 1."""
    hidden_rows: list[int] = []
    for rows in marks.hidden_rows:
        end = min(rows.stop, height)
        hidden_rows += range(rows.start + 1, end + 1)
    formats = []
    for column, changes in marks.formats.items():
        numbered_changes = [(row + 1, code) for row, code in changes]
        formats.append((column, numbered_changes))
    return {
        "hidden_rows": hidden_rows,
        "hidden_columns": [(columns.start, columns.stop) for columns in marks.hidden_columns],
        "column_warnings": list(warnings.items()),
        "formats": formats,
    }


def _put(grid: Grid, place: CellPlace, cell: Any) -> None:
    """Sets a cell, and first extends the grid to reach it."""
    row, column = place
    while len(grid) <= row:
        grid.append([])
    cells = grid[row]
    lacking = column + 1 - len(cells)
    cells.extend([""] * lacking)
    cells[column] = cell


def _apply_formats(grid: Grid, column: int, changes: list[tuple[int, str]]) -> bool:
    """Marks the numbers shown as dates, percentages or words. Returns whether any is scaled."""
    is_scaled = False
    ends = [row for row, _ in changes[1:]] + [len(grid)]
    for (start, code), end in zip(changes, ends, strict=True):
        if number_formats.is_numeric(code):
            continue
        for cells in grid[start:end]:
            number: Any = cells[column] if column < len(cells) else None
            if type(number) not in (int, float):
                continue
            section = number_formats.section_for(code, number)
            meaning = section.meaning
            if meaning == "date":
                cells[column] = {"kind": "date", "text": f"{number:g}"}
            elif meaning == "percent":
                cells[column] = {"kind": "percent", "text": f"{100 * number:g}%"}
            elif meaning == "label":
                cells[column] = {"code": number, "label": section.label}
            elif meaning == "scaled":
                is_scaled = True
    return is_scaled


def _fill_merged(grid: Grid, marks: SheetMarks) -> None:
    """A cell merged downwards, such as a site, is shown beside each of its rows."""
    for rows, columns in marks.merged:
        left = columns.start
        for cells in grid[rows.start + 1 : rows.stop]:
            top = grid[rows.start]
            reaches_column = left < len(cells) and left < len(top)
            if reaches_column and any(cell != "" for cell in cells):
                cells[left] = top[left]


def _numbered(grid: Grid) -> Rows:
    """Each row that is not blank: its number, and then its cells up to the last filled one."""
    for number, cells in enumerate(grid, 1):
        while cells and isinstance(cells[-1], str) and not cells[-1].strip():
            cells.pop()
        if cells:
            yield [number, *cells]
