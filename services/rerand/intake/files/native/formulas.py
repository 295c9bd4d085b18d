"""Telling the result of a formula from the placeholder that a library writes for it.

A library cannot calculate, so it saves 0 or empty text, unless its user supplies the result.
The cell cannot show which it did. The workbook's own flags and its other formulas can.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from rerand.intake.files.native.arithmetic import cannot_be_zero
from rerand.intake.files.native.marks import Area, CellPlace, SheetMarks

Grid = list[list[Any]]

_MAY_BE_PLACEHOLDERS = (
    "The workbook was never calculated, and some formulas of this column have 0 or nothing as "
    "their saved result. They were read so. To be sure, open it in Excel and save it"
)
_ASKS_FOR_CALCULATION = (
    "The workbook asks to be calculated again, so the formulas of this column may be out of "
    "date. Their saved results were read. To be sure, open it in Excel and save it"
)
_STALE = (
    "The workbook is calculated only on request, so the formulas of this column may be out of "
    "date. Recalculate it and save it"
)
_ALL_ZERO = (
    "Every formula in this column gives 0, as where they were never calculated. If that is wrong, "
    "recalculate them (in LibreOffice, press Ctrl+Shift+F9) and save the workbook"
)


def check_formulas(grid: Grid, marks: SheetMarks) -> tuple[list[CellPlace], dict[int, str]]:
    """The cells that were never calculated, and a warning for each column that is in doubt."""
    columns = _saved_results(grid, marks)
    false_zeros = _false_zeros(grid, marks)
    has_results = any(_result_types(results) for results in columns.values())
    may_be_uncalculated = (
        bool(false_zeros)
        or marks.calculation == "pending"
        or (marks.calculation == "unknown" and not has_results)
    )
    uncalculated = [*_places(grid, marks.without_result), *false_zeros]
    warnings = {}
    for column, results in columns.items():
        if may_be_uncalculated:
            uncalculated += [(row, column) for row in _placeholder_rows(results)]
            if _result_types(results):
                is_mixed = any(map(_may_be_placeholder, results.values()))
                warnings[column] = _MAY_BE_PLACEHOLDERS if is_mixed else _ASKS_FOR_CALCULATION
        elif marks.calculation == "stale":
            warnings[column] = _STALE
        elif not has_results and len(results) > 1 and "" not in results.values():
            warnings[column] = _ALL_ZERO
    return uncalculated, warnings


def _saved_results(grid: Grid, marks: SheetMarks) -> dict[int, dict[int, Any]]:
    """What each formula's cell holds, by column and then by row."""
    columns: dict[int, dict[int, Any]] = {}
    for row, column in _places(grid, marks.formulas):
        results = columns.setdefault(column, {})
        results[row] = _at(grid, row, column)
    return columns


def _false_zeros(grid: Grid, marks: SheetMarks) -> set[CellPlace]:
    """LibreOffice keeps a library's zeros, and saves them as if it had calculated them."""
    cell_at = partial(_at, grid)
    places = set()
    for place, formula in marks.zero_formulas.items():
        if cannot_be_zero(formula, cell_at):
            places.add(place)
    return places


def _placeholder_rows(results: dict[int, Any]) -> Iterator[int]:
    """Beside other numbers, 0 may well be a result. Empty text may be one beside anything."""
    real_types = _result_types(results)
    for row, cell in results.items():
        is_plausible = _type(cell) in real_types or (cell == "" and real_types)
        if _may_be_placeholder(cell) and not is_plausible:
            yield row


def _result_types(results: dict[int, Any]) -> set[type]:
    """Of the results that cannot be placeholders."""
    return {_type(cell) for cell in results.values() if not _may_be_placeholder(cell)}


def _places(grid: Grid, areas: list[Area]) -> Iterator[CellPlace]:
    """An array formula may reach far below the table."""
    for rows, columns in areas:
        for row in range(rows.start, min(rows.stop, len(grid))):
            for column in columns:
                yield row, column


def _at(grid: Grid, row: int, column: int) -> Any:
    is_inside = 0 <= row < len(grid) and column < len(grid[row])
    return grid[row][column] if is_inside else ""


def _may_be_placeholder(cell: Any) -> bool:
    """False equals 0 in Python, but no library writes it for a missing result."""
    return cell in ("", "0", 0) and cell is not False


def _type(cell: Any) -> type:
    return float if type(cell) is int else type(cell)
