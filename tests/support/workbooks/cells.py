"""What a test can put in a workbook, whatever its format."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shown:
    """A number with Excel's code for its display, and the text that OpenDocument would save."""

    number: float
    code: str
    text: str | None = None


@dataclass(frozen=True)
class Formula:
    """Without its `=`. With no result, it is saved as each format's usual library saves it."""

    text: str
    result: float | None = None


@dataclass(frozen=True)
class Tab:
    """A sheet with something hidden. Rows and columns count from 0."""

    rows: list
    state: str = "visible"
    hidden_rows: tuple = ()
    hidden_columns: tuple = ()

    def cells(self):
        for row, cells in enumerate(self.rows):
            for column, cell in enumerate(cells):
                yield row, column, cell


STATES = ["visible", "hidden", "veryHidden"]
"""In the order of their numbers in xls and xlsb."""
