"""Tables that Excel opens with every id as it was."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from rerand.record.spreadsheet import csv_lines

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
# What Excel would take for a number, a date or a time. None of these can end a quoted formula.
_CONVERTED = re.compile(r"(?![1-9][0-9]{0,10}$)(?=.*[0-9])[A-Za-z0-9][A-Za-z0-9 .,:/%+-]*")


def csv_file(rows: Sequence[Sequence[Any]], *, pinned: bool = False) -> Iterator[str]:
    """With the mark that tells Excel it is UTF-8.

    Excel reads 0001 in any CSV as 1. `pinned` writes ="0001", which only spreadsheets understand.
    """
    yield "\ufeff"
    for row, line in zip(rows, csv_lines(rows), strict=True):
        if pinned and _CONVERTED.fullmatch(label := row[0]):
            yield f'"=""{label}""",{next(csv_lines([row[1:]]))}'
        else:
            yield line


def xlsx_file(rows: Sequence[Sequence[Any]], title: str) -> bytes:
    """Text is always stored as text, so none is run as a formula or turned into a number."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet(title)
        text, heading = book.add_format({"num_format": "@"}), book.add_format({"bold": True})
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                if isinstance(cell, str) and cell.startswith("<r>") and cell.endswith("</r>"):
                    # XlsxWriter would take it for XML of its own.
                    sheet.write_rich_string(number, place, cell[:1], cell[1:2], cell[2:], text)
                elif isinstance(cell, str):
                    sheet.write_string(number, place, cell, text if number else heading)
                elif cell is not None:
                    sheet.write_number(number, place, cell)
        for place, column in enumerate(zip(*rows, strict=True)):
            sheet.set_column(place, place, min(60, 4 + max(len(str(cell)) for cell in column)))
        sheet.freeze_panes(1, 0)
    return buffer.getvalue()
