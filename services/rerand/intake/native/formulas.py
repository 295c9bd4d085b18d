"""Telling the result of a formula from the placeholder that a library writes for it.

A library cannot calculate, so it saves 0 or empty text, unless its user supplies the result.
The cell cannot show which it did. The workbook's own flags and its other formulas can.
"""

from collections.abc import Iterator
from typing import Any

from rerand.intake.native.marks import Area, Marks, Place

Grid = list[list[Any]]

_SUPPLIED = (
    "The workbook was never calculated, and some formulas of this column have 0 or nothing as "
    "their saved result. They were read so. To be sure, open it in Excel and save it"
)
_STALE = (
    "The workbook is calculated only on request, so the formulas of this column may be out of "
    "date. Recalculate it and save it"
)
_ALL_ZERO = (
    "Every formula in the sheet gives 0, as where they were never calculated. If that is wrong, "
    "recalculate them (in LibreOffice, press Ctrl+Shift+F9) and save the workbook"
)


def check_formulas(grid: Grid, marks: Marks) -> tuple[list[Place], dict[int, str]]:
    """The cells that were never calculated, and a warning for each column that is in doubt."""
    uncalculated = list(_places(grid, marks.without_result))
    rows_by_column: dict[int, list[int]] = {}
    for row, column in _places(grid, marks.formulas):
        rows_by_column.setdefault(column, []).append(row)
    results = {
        column: [_at(grid, row, column) for row in rows] for column, rows in rows_by_column.items()
    }
    has_results = not all(_may_be_placeholder(cell) for own in results.values() for cell in own)
    is_doubted = marks.calculation == "pending" or (
        marks.calculation == "unknown" and not has_results
    )
    warnings = {}
    for column, cells in results.items():
        if is_doubted:
            real_types = {_type(cell) for cell in cells if not _may_be_placeholder(cell)}
            for row, cell in zip(rows_by_column[column], cells, strict=True):
                if not _may_be_placeholder(cell):
                    continue
                # Beside other numbers, 0 may well be a result. Empty text may be beside any.
                if _type(cell) in real_types or (cell == "" and real_types):
                    warnings[column] = _SUPPLIED
                else:
                    uncalculated.append((row, column))
        elif marks.calculation == "stale":
            warnings[column] = _STALE
        elif not has_results and len(cells) > 1 and "" not in cells:
            # LibreOffice keeps a library's zeros, and saves them as if it had calculated them.
            warnings[column] = _ALL_ZERO
    return uncalculated, warnings


def _places(grid: Grid, areas: list[Area]) -> Iterator[Place]:
    """An array formula may reach far below the table."""
    for rows, columns in areas:
        for row in range(rows.start, min(rows.stop, len(grid))):
            for column in columns:
                yield row, column


def _at(grid: Grid, row: int, column: int) -> Any:
    return grid[row][column] if column < len(grid[row]) else ""


def _may_be_placeholder(cell: Any) -> bool:
    return cell in ("", "0", 0) and cell is not False


def _type(cell: Any) -> type:
    return float if type(cell) is int else type(cell)
