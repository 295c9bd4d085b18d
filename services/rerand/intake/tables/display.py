"""Reading an id, a site or a patient as its own program shows it: 7 as 0007, 1.01 as 1.010."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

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
    formatted = {
        place: column
        for place, column in columns.items()
        if use_formats and place in sheet.formats and (column.kind == "label" or column.levels)
    }
    imprecise = {
        place: column
        for place, column in columns.items()
        if place in sheet.exact_below and column.kind == "label"
    }
    if not formatted and not imprecise:
        return sheet

    @cache
    def has_fractions(place: int) -> bool:
        numbers = (_number(line, place) for line in sheet.lines())
        return any(number % 1 for number in numbers if number)

    def is_only_default(place: int, zeros: int) -> bool:
        """1001.00 is subject 1001. But among the likes of 1.10, the zeros of 2.00 are meant."""
        if zeros == _DEFAULT_DECIMALS and sheet.origin["format"] in _SPSS:
            return True  # nobody chose them, so one id of 7.5 must not change all the others
        return zeros <= _DEFAULT_DECIMALS and not has_fractions(place)

    def displayed(row: int, place: int, number: float) -> Cell:
        if place in imprecise and abs(number) >= sheet.exact_below[place]:
            return _rounded(imprecise[place], number)
        text = written(_code(sheet, row, place), number) if place in formatted else None
        if not text:
            return number
        levels = formatted[place].levels
        if levels:
            return number if levels.named(text) is None else text
        zeros = _ONLY_ZERO_DECIMALS.fullmatch(text)
        if zeros and is_only_default(place, len(zeros[1])):
            return number
        return text

    def lines() -> Iterator[Line]:
        places = {*formatted, *imprecise}
        for line in sheet.lines():
            row = line[0]
            cells = list(line[1])
            for place in places:
                number = _number(line, place)
                if number is not None:
                    cells[place] = displayed(row, place, number)
            yield row, cells

    return replace(sheet, lines=lines)


def _number(line: Line, place: int) -> float | None:
    _, cells = line
    cell = cells[place] if place < len(cells) else None
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        return cell
    return None


def _code(sheet: FileSheet, row: int, place: int) -> str:
    changes = sheet.formats[place]
    passed = bisect_right(changes, row, key=lambda change: change[0])
    return changes[passed - 1][1] if passed else ""


def _rounded(column: ExpectedColumn, number: float) -> Unusable:
    cause = (
        f"The variable's type is too short for so many digits, so the {column.role} may have "
        "been rounded. Enter it again in a variable of text, or of double precision"
    )
    return Unusable(cause, shown(number))
