"""Covariates as a matrix of numbers, with NaN where a value is missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.stats.arrays import Floats
from rerand.stats.design import Covariate, Design
from rerand.stats.values.checking import Value, covariate_value

_TRANSFORMS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}


class Columns(Protocol):
    """A mapping of column name to values, or a DataFrame."""

    def __contains__(self, name: str, /) -> bool: ...
    def __getitem__(self, name: str, /) -> Any: ...


@dataclass(frozen=True)
class CodedCohort:
    design: Design
    """The version that it is allocated under."""
    coded: Floats

    def __len__(self) -> int:
        return len(self.coded)

    def balanced(self) -> Floats:
        """The columns that are in the distance."""
        strata = self.design.balance.strata
        used = [c.name not in strata for c in self.design.covariates for _ in range(c.width)]
        return self.coded[:, used]

    def strata(self) -> list[tuple[str, ...]]:
        """Each subject's levels of the strata covariates."""
        found, start = [], 0
        for covariate in self.design.covariates:
            own, start = self.coded[:, start : start + covariate.width], start + covariate.width
            if covariate.levels and covariate.name in self.design.balance.strata:
                places = (own @ np.arange(1, len(covariate.levels))).astype(int)
                found.append([covariate.levels[place] for place in places])
        return list(zip(*found, strict=True)) or [()] * len(self)


def standardize(coded: Floats) -> Floats:
    """Columns with mean 0 and length 1, or all zeros if constant. Missing stands at the mean."""
    result = np.zeros(coded.shape)
    for place, column in enumerate(coded.T):
        observed = column[~np.isnan(column)]
        if len(observed) and observed.min() < observed.max():
            shifted = (column - observed[0]) / np.ptp(observed)
            centred = np.nan_to_num(shifted - np.nanmean(shifted))
            result[:, place] = centred / np.linalg.norm(centred)
    return result


def code_subjects(design: Design, subjects: Sequence[Mapping[str, Value]]) -> Floats:
    """Code values that `covariate_value` has already checked, one mapping a subject."""
    return np.hstack(
        [_code(c, [subject[c.name] for subject in subjects]) for c in design.covariates]
    )


def code_columns(design: Design, cohort: Columns, number: int) -> Floats:
    """Check and code one cohort, given by column."""
    summary = f"Cohort {number} does not fit the design"
    if absent := [c.name for c in design.covariates if c.name not in cohort]:
        raise InputError(summary, [Fault("The column is missing", column=name) for name in absent])
    columns = [_cells(cohort[covariate.name]) for covariate in design.covariates]
    if len({len(cells) for cells in columns}) > 1:
        raise InputError(f"Cohort {number} has columns of different lengths")
    if not 1 <= len(columns[0]) <= limits.COHORT_SUBJECTS:
        raise InputError(f"Cohort {number} must have 1 to {limits.COHORT_SUBJECTS:,} subjects")
    faults = []
    for covariate, cells in zip(design.covariates, columns, strict=True):
        for row, cell in enumerate(cells):
            try:
                cells[row] = covariate_value(covariate, cell)
            except ValueError as cause:
                faults.append(Fault(str(cause), row + 1, covariate.name))
    if faults:
        raise InputError(summary, sorted(faults, key=lambda fault: fault.row or 0))
    return np.hstack([_code(*pair) for pair in zip(design.covariates, columns, strict=True)])


def _cells(column: Any) -> list[Any]:
    """In an array or a DataFrame, NaN is how a missing value is written."""
    cells = column.tolist() if hasattr(column, "tolist") else column
    return [None if type(c).__name__ == "NAType" or c != c else c for c in cells]


def _code(covariate: Covariate, values: Sequence[Value]) -> Floats:
    if not covariate.levels:
        coded = np.array(values, dtype=np.float64)[:, None]
        return _TRANSFORMS[covariate.transform](coded) if covariate.transform else coded
    positions: dict[Value, int] = {level: i for i, level in enumerate(covariate.levels)}
    found = np.array([-1 if value is None else positions[value] for value in values])[:, None]
    return np.where(found < 0, np.nan, found == np.arange(1, len(covariate.levels)))
