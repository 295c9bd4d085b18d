"""Checks on pilot data that come as columns of values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.stats.allocation.coding import Columns
from rerand.stats.design import Covariate, OutcomeColumn
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.values.checking import covariate_value, outcome_value

_SUMMARY = "The pilot data do not fit the design"


def checked_columns(
    columns: Columns, wanted: Sequence[Covariate | OutcomeColumn], *, check_values: bool
) -> dict[str, list[Any]]:
    """The wanted columns by name, as lists of equal length, with None where a value is missing."""
    absent = [column.name for column in wanted if column.name not in columns]
    if absent:
        raise InputError(_SUMMARY, [Fault("The column is missing", column=name) for name in absent])

    values: dict[str, list[Any]] = {}
    faults = []
    for column in wanted:
        column_values = values.setdefault(column.name, [])
        for row, cell in enumerate(_cells(columns, column.name), 1):
            try:
                value = None if _is_missing(cell) else cell
                if check_values:
                    value = _checked_value(column, value)
                column_values.append(value)
            except ValueError as cause:
                faults.append(Fault(str(cause), row, column.name))

    if faults:
        faults.sort(key=lambda fault: fault.row or 0)
        raise InputError(_SUMMARY, faults[: limits.FAULTS])
    lengths = {len(column_values) for column_values in values.values()}
    if len(lengths) > 1:
        raise refusal("pilot", "Its columns differ in length")
    return values


def _checked_value(column: Covariate | OutcomeColumn, value: Any) -> Any:
    if isinstance(column, OutcomeColumn):
        return outcome_value(column, value)
    return covariate_value(column, value)


def _cells(columns: Columns, name: str) -> Sequence[Any]:
    """One column's values as plain Python, whether it is a list, an array or a Series."""
    cells = columns[name]
    if not isinstance(cells, list | tuple) and np.ndim(cells) != 1:
        raise InputError(_SUMMARY, [Fault("Must be a list of values", column=name)])
    if not 2 <= len(cells) <= limits.TRIAL_SUBJECTS:
        raise refusal("pilot", f"Needs 2 to {limits.TRIAL_SUBJECTS:,} subjects")
    plain: Sequence[Any] = cells.tolist() if hasattr(cells, "tolist") else cells
    return plain


def _is_missing(cell: Any) -> bool:
    """Whether it is pandas's NA, or NaN, which alone differs from itself."""
    return type(cell).__name__ == "NAType" or bool(cell != cell)
