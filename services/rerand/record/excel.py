"""Tables that Excel opens with every id as it was."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from rerand.record.spreadsheet import csv_lines

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

# An id that Excel would change, by taking it for a number, a date or a time.
_CONVERTED = re.compile(
    r"(?![1-9][0-9]{0,10}$)"  # It is not a short whole number, which Excel shows as it is.
    r"(?=.*[0-9])"  # It has a digit.
    r"[A-Za-z0-9][A-Za-z0-9 .,:/%+-]*"  # None of these characters can end a quoted formula.
)
_WIDEST_COLUMN = 60
_COLUMN_PADDING = 4


def csv_file(rows: Sequence[Sequence[Any]], *, pinned: bool = False) -> Iterator[str]:
    """The lines of a CSV file, after the mark that tells Excel that it is UTF-8.

    Excel reads 0001 in any CSV as 1. With `pinned`, such an id in the first column is written as
    ="0001", which only spreadsheets understand.
    """
    yield "\ufeff"
    for row, line in zip(rows, csv_lines(rows), strict=True):
        if pinned and _CONVERTED.fullmatch(row[0]):
            other_cells = next(csv_lines([row[1:]]))
            yield f'"=""{row[0]}""",{other_cells}'
        else:
            yield line


def xlsx_file(rows: Sequence[Sequence[Any]], title: str) -> bytes:
    """A workbook of one sheet, whose first row is the header.

    Text is always stored as text, so none is run as a formula or turned into a number.
    """
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet(title)
        text_style = book.add_format({"num_format": "@"})
        header_style = book.add_format({"bold": True})

        for row_index, row in enumerate(rows):
            style = header_style if row_index == 0 else text_style
            for column_index, cell in enumerate(row):
                if _looks_like_rich_text(cell):
                    pieces = (cell[:1], cell[1:2], cell[2:])
                    sheet.write_rich_string(row_index, column_index, *pieces, text_style)
                elif isinstance(cell, str):
                    sheet.write_string(row_index, column_index, cell, style)
                elif cell is not None:
                    sheet.write_number(row_index, column_index, cell)

        for column_index, column in enumerate(zip(*rows, strict=True)):
            longest = max(len(str(cell)) for cell in column)
            width = min(_WIDEST_COLUMN, longest + _COLUMN_PADDING)
            sheet.set_column(column_index, column_index, width)
        sheet.freeze_panes(1, 0)
    return buffer.getvalue()


def _looks_like_rich_text(cell: Any) -> bool:
    """XlsxWriter would take such text for XML of its own, unless it is written in pieces."""
    return isinstance(cell, str) and cell.startswith("<r>") and cell.endswith("</r>")
