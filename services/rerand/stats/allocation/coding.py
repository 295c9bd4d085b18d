"""Covariates as a matrix of numbers, with NaN where a value is missing (docs/algorithm.md §1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Covariate, Design
from rerand.stats.values.checking import Value, covariate_value

_TRANSFORMS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}

MISSING_LEVEL = -1

_TRANSFORM_ROUNDING = 1e-14
"""A value that equals a cut must reach it, even if their logarithms are rounded differently."""


class Columns(Protocol):
    """A mapping of column name to values, or a DataFrame."""

    def __contains__(self, name: str, /) -> bool: ...
    def __getitem__(self, name: str, /) -> Any: ...


@dataclass(frozen=True)
class CodedCohort:
    """A cohort's covariates, ready to allocate."""

    design: Design
    """The version that it is allocated under."""
    coded: Floats = field(repr=False)
    """A row for each subject, and a column for each of `design.columns`."""

    def __len__(self) -> int:
        return len(self.coded)

    def balanced(self) -> Floats:
        """The columns that are in the distance."""
        return self.coded[:, self.design.column_indices(self.design.balanced)]

    def levels(self) -> Ints:
        """(subjects, balanced covariates): each subject's level from 0, or `MISSING_LEVEL`.

        A continuous covariate must have `cuts`.
        """
        covariates = self.design.balanced
        columns = self.balanced()
        levels = np.empty((len(self), len(covariates)), np.int64)
        start = 0
        for index, covariate in enumerate(covariates):
            levels[:, index] = levels_of(covariate, columns[:, start : start + covariate.width])
            start += covariate.width
        return levels

    def strata(self) -> list[tuple[str, ...]]:
        """Each subject's levels of the strata covariates."""
        levels_by_covariate = []
        start = 0
        for covariate in self.design.covariates:
            if covariate.levels and covariate.name in self.design.balance.strata:
                indicators = self.coded[:, start : start + covariate.width]
                indices = (indicators @ np.arange(1, len(covariate.levels))).astype(int)
                levels_by_covariate.append([covariate.levels[index] for index in indices])
            start += covariate.width
        if not levels_by_covariate:
            return [()] * len(self)
        return list(zip(*levels_by_covariate, strict=True))


def coded_cuts(covariate: Covariate) -> Floats:
    """A continuous covariate's cuts, after its transform."""
    return _code(covariate, covariate.cuts or ())[:, 0]


def levels_of(covariate: Covariate, columns: Floats) -> Ints:
    """From one covariate's coded columns back to its levels."""
    if covariate.levels:
        levels = columns @ np.arange(1, len(covariate.levels))
    else:
        cuts = coded_cuts(covariate)
        if covariate.transform:
            cuts -= _TRANSFORM_ROUNDING * np.abs(cuts)
        levels = (columns >= cuts).sum(axis=1)
    is_missing = np.isnan(columns[:, 0])
    return np.where(is_missing, MISSING_LEVEL, levels).astype(np.int64)


def standardize(coded: Floats) -> Floats:
    """Columns with mean 0 and length 1, or all zeros if constant. Missing stands at the mean."""
    standardized = np.zeros(coded.shape)
    for index, column in enumerate(coded.T):
        observed = column[~np.isnan(column)]
        if len(observed) and observed.min() < observed.max():
            # Brought near 1 first, so that neither huge nor tiny units lose digits.
            shifted = (column - observed[0]) / np.ptp(observed)
            centred = np.nan_to_num(shifted - np.nanmean(shifted))
            standardized[:, index] = centred / np.linalg.norm(centred)
    return standardized


def code_subjects(design: Design, subjects: Sequence[Mapping[str, Value]]) -> Floats:
    """Code values that `covariate_value` has already checked, one mapping a subject."""
    coded = []
    for covariate in design.covariates:
        values = [subject[covariate.name] for subject in subjects]
        coded.append(_code(covariate, values))
    return np.hstack(coded)


def code_columns(design: Design, cohort: Columns, number: int) -> Floats:
    """Check and code one cohort, given by column. Its number is for the messages."""
    summary = f"Cohort {number} does not fit the design"
    absent = [covariate.name for covariate in design.covariates if covariate.name not in cohort]
    if absent:
        raise InputError(summary, [Fault("The column is missing", column=name) for name in absent])

    columns = [_cells(cohort[covariate.name]) for covariate in design.covariates]
    size = len(columns[0])
    if any(len(cells) != size for cells in columns):
        raise InputError(f"Cohort {number} has columns of different lengths")
    if not 1 <= size <= limits.COHORT_SUBJECTS:
        raise InputError(f"Cohort {number} must have 1 to {limits.COHORT_SUBJECTS:,} subjects")

    faults = []
    coded = []
    for covariate, cells in zip(design.covariates, columns, strict=True):
        values = []
        for row, cell in enumerate(cells, 1):
            try:
                values.append(covariate_value(covariate, cell))
            except ValueError as cause:
                faults.append(Fault(str(cause), row, covariate.name))
        if not faults:
            coded.append(_code(covariate, values))
    if faults:
        raise InputError(summary, sorted(faults, key=lambda fault: fault.row or 0))
    return np.hstack(coded)


def _cells(column: Any) -> list[Any]:
    """A column's values, with None for a missing one. Arrays and DataFrames write NaN or NA."""
    cells = column.tolist() if hasattr(column, "tolist") else column
    return [None if _is_nan(cell) else cell for cell in cells]


def _is_nan(cell: Any) -> bool:
    """pandas may not be installed, so its NA is known by name. Only NaN differs from itself."""
    return type(cell).__name__ == "NAType" or cell != cell


def _code(covariate: Covariate, values: Sequence[Value]) -> Floats:
    """One column of numbers, or an indicator for each level but the first."""
    if not covariate.levels:
        numbers = np.array(values, dtype=np.float64)[:, None]
        if covariate.transform:
            return _TRANSFORMS[covariate.transform](numbers)
        return numbers

    missing = -1
    index_of: dict[Value, int] = {level: index for index, level in enumerate(covariate.levels)}
    index_of[None] = missing
    indices = np.array([index_of[value] for value in values])[:, None]
    indicators = indices == np.arange(1, len(covariate.levels))
    return np.where(indices == missing, np.nan, indicators)
