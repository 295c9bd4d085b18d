"""Reading an id, a site or a patient as its own program shows it: 7 as 0007, 1.01 as 1.010."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace

from rerand.intake.files.cells import Cell, FileSheet, Line, Unusable, shown
from rerand.intake.files.native.number_formats import written
from rerand.intake.layout import ExpectedColumn

_ONLY_ZERO_DECIMALS = re.compile(r"(?:0|[1-9][0-9]*)\.(0+)")
_DEFAULT_DECIMALS = 2
"""Of a new variable in SPSS, and of Excel's format Number. SPSS often gives an imported one 1."""
_SPSS = ("sav", "por")


def as_displayed(
    sheet: FileSheet, columns: Mapping[int, ExpectedColumn], use_formats: bool
) -> FileSheet:
    """The sheet with text for the numbers that are names. The design's columns are by place."""
    formatted = {}
    imprecise = {}
    for place, column in columns.items():
        is_label = column.kind == "label"
        if use_formats and place in sheet.formats and (is_label or column.levels):
            formatted[place] = column
        if is_label and place in sheet.exact_below:
            imprecise[place] = column
    if not formatted and not imprecise:
        return sheet
    displayed = _DisplayedRows(sheet, formatted, imprecise)
    return replace(sheet, lines=displayed.lines)


class _DisplayedRows:
    """A sheet's rows, with the numbers of some columns as their formats show them."""

    def __init__(
        self,
        sheet: FileSheet,
        formatted: Mapping[int, ExpectedColumn],
        imprecise: Mapping[int, ExpectedColumn],
    ) -> None:
        """`imprecise` holds the columns whose type rounds large whole numbers."""
        self._sheet = sheet
        self._formatted = formatted
        self._imprecise = imprecise
        self._has_fractions: dict[int, bool] = {}

    def lines(self) -> Iterator[Line]:
        places = {*self._formatted, *self._imprecise}
        for line in self._sheet.lines():
            row, stored = line
            cells = list(stored)
            for place in places:
                number = _number(line, place)
                if number is not None:
                    cells[place] = self._displayed(row, place, number)
            yield row, cells

    def _displayed(self, row: int, place: int, number: float) -> Cell:
        if place in self._imprecise and abs(number) >= self._sheet.exact_below[place]:
            return _rounded(self._imprecise[place], number)
        if place not in self._formatted:
            return number
        text = written(_format_code(self._sheet, row, place), number)
        if not text:
            return number
        levels = self._formatted[place].levels
        if levels:
            return number if levels.named(text) is None else text
        zeros = _ONLY_ZERO_DECIMALS.fullmatch(text)
        if zeros and self._are_default_zeros(place, len(zeros[1])):
            return number
        return text

    def _are_default_zeros(self, place: int, zeros: int) -> bool:
        """1001.00 is subject 1001. But among the likes of 1.10, the zeros of 2.00 are meant."""
        if zeros > _DEFAULT_DECIMALS:
            return False
        if zeros == _DEFAULT_DECIMALS and self._sheet.origin["format"] in _SPSS:
            return True  # nobody chose them, so one id of 7.5 must not change all the others
        if place not in self._has_fractions:
            numbers = (_number(line, place) for line in self._sheet.lines())
            self._has_fractions[place] = any(number % 1 for number in numbers if number)
        return not self._has_fractions[place]


def _number(line: Line, place: int) -> float | None:
    _, cells = line
    cell = cells[place] if place < len(cells) else None
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        return cell
    return None


def _format_code(sheet: FileSheet, row: int, place: int) -> str:
    """Excel's code for one cell, which is that of the column's last change at or above it."""
    changes = sheet.formats[place]
    passed = bisect_right(changes, row, key=lambda change: change[0])
    if not passed:
        return ""
    _, code = changes[passed - 1]
    return code


def _rounded(column: ExpectedColumn, number: float) -> Unusable:
    cause = (
        f"The variable's type is too short for so many digits, so the {column.role} may have "
        "been rounded. Enter it again in a variable of text, or of double precision"
    )
    return Unusable(cause, shown(number))
