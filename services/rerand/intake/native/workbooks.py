"""Excel and OpenDocument workbooks, through calamine."""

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
from rerand.intake.kinds import ENCRYPTED, UNPACKED_BYTES
from rerand.intake.native.marks import Marks, ods_marks, xls_marks, xlsx_marks

SHEETS = 256
Rows = Iterator[list[Any]]


def read_workbook(data: bytes, kind: str) -> Iterator[tuple[dict[str, Any], Rows]]:
    if kind != "xls":
        _check_archive(data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise InputError(ENCRYPTED) from None
    if len(book.sheet_names) > SHEETS:
        raise InputError(f"The workbook has more than {SHEETS} sheets. Save the one that is needed")
    readers = {"xlsx": xlsx_marks, "ods": ods_marks, "xls": xls_marks}
    all_marks = readers[kind](data) if kind in readers else []
    for place, about in enumerate(book.sheets_metadata):
        marks = all_marks[place] if place < len(all_marks) else Marks()
        heading = {
            "origin": {"sheet": about.name},
            "is_hidden": about.visible != SheetVisibleEnum.Visible,
            "hidden_rows": marks.hidden,
        }
        if about.typ == SheetTypeEnum.WorkSheet:
            yield heading, _rows(book.get_sheet_by_index(place), marks)
        else:
            yield heading, iter(())


def _check_archive(data: bytes) -> None:
    """Unpacking checks each part against its declared size and its checksum."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as part:
                while chunk := part.read(UNPACKED_BYTES // 256):
                    if member.filename.endswith("manifest.xml") and b"encryption-data" in chunk:
                        raise InputError(ENCRYPTED)


def _rows(sheet: CalamineSheet, marks: Marks) -> Rows:
    if sheet.start is None:
        return
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (row, column), mark in marks.cells.items():
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = mark(rows[row][column])
    # A cell merged downwards, such as a site, is shown beside each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for cells in rows[top + 1 : bottom + 1]:
            if left < min(len(cells), len(rows[top])) and any(cell != "" for cell in cells):
                cells[left] = rows[top][left]
    for number, cells in enumerate(rows, 1):
        while cells and isinstance(cells[-1], str) and not cells[-1].strip():
            cells.pop()
        if cells:
            yield [number, *cells]
