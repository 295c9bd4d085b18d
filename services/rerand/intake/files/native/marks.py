"""What a person sees in a sheet and calamine leaves out. Rows and columns count from 0.

Calamine gives an error as a blank, 0007 as 7 and 50% as 0.5. It does not say which rows are
hidden, or whether a formula was calculated. A module for each format finds these marks.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Literal

CellPlace = tuple[int, int]
"""A row and a column."""
Area = tuple[range, range]
"""Rows and columns."""
Calculation = Literal["done", "stale", "pending", "unknown"]
"""What a workbook says of its formulas: a spreadsheet calculated them, it did so before the last
change, they are yet to be calculated, or it says nothing."""

THINNEST_ROW = 1.5
"""In points. Nothing can be read in a thinner one."""
THINNEST_COLUMN = 0.25
"""In characters."""

# The binary formats store heights and widths in these smaller units.
HEIGHT_UNITS_PER_POINT = 20
WIDTH_UNITS_PER_CHARACTER = 256


@dataclass
class SheetMarks:
    calculation: Calculation = "done"
    is_hidden: bool = False
    """True only where calamine may miss it."""
    formats: dict[int, list[tuple[int, str]]] = field(default_factory=dict)
    """By column, each row at which the format of numbers changes, with Excel's code for it."""
    texts: dict[CellPlace, str] = field(default_factory=dict)
    """Text that calamine misses."""
    times: dict[CellPlace, str] = field(default_factory=dict)
    """Times that calamine may give as text."""
    errors: dict[CellPlace, str] = field(default_factory=dict)
    formulas: list[Area] = field(default_factory=list)
    """An array formula fills several cells."""
    zero_formulas: dict[CellPlace, str] = field(default_factory=dict)
    """The text of those whose saved result is 0, in the formats that keep it as text."""
    without_result: list[Area] = field(default_factory=list)
    merged: list[Area] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)

    def add_format(self, row: int, column: int, code: str) -> None:
        """To be called for each number, from the top down. The general format is ""."""
        changes = self.formats.get(column)
        if changes is None:
            if code:
                self.formats[column] = [(row, code)]
        elif changes[-1][1] != code:
            changes.append((row, code))


def area(top: int, left: int, height: int = 1, width: int = 1) -> Area:
    return range(top, top + height), range(left, left + width)


@cache
def column_number(letters: str) -> int:
    """A is 0, and AA is 26."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
