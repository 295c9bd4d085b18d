"""Columns that are tied to the arm or to an outcome more closely than a baseline can be."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from rerand.intake.drafting.timing.evidence import Found, TimingEvidence
from rerand.intake.drafting.variables import Variable
from rerand.stats.arrays import Floats

_ROWS = 2_000
_COMPARED = 12
"""Of the later columns. With the rows, this keeps the work linear in the number of columns."""
_ARMS_COMPARED = 2
"""Of the columns that look like the arm."""
_MOST_CATEGORIES = 12
_QUANTILES = [0.25, 0.5, 0.75]
_CHANCE = 1e-5
"""A wide file makes hundreds of comparisons."""
_STRONG = 0.3
"""Cramér's V. In a large sample that was not randomized, any column differs a little by arm."""
_MISSING = -1


@dataclass
class _Grouped:
    """A variable's first rows, as numbered groups."""

    variable: Variable

    @property
    def is_categorical(self) -> bool:
        return len(self.variable.distinct) <= _MOST_CATEGORIES

    @cached_property
    def groups(self) -> Floats:
        """Its categories, or the quarters of its numbers."""
        numbers = self.variable.numbers
        if numbers is not None and not self.is_categorical:
            quartiles = np.nanquantile(numbers, _QUANTILES)
            first_numbers = numbers[:_ROWS]
            quarters = np.searchsorted(quartiles, first_numbers)
            return np.where(np.isnan(first_numbers), _MISSING, quarters).astype(float)
        group_of: dict[str | None, int] = {None: _MISSING}
        groups = []
        for value in self.variable.values[:_ROWS]:
            if value not in group_of:
                group_of[value] = len(group_of)
            groups.append(group_of[value])
        return np.array(groups, dtype=float)

    @cached_property
    def presence(self) -> Floats:
        """Two groups: 1 for the rows that have a value, and 0 for the rest."""
        return np.not_equal(self.groups, _MISSING).astype(float)


def tied_to_later(variables: Sequence[Variable], found: Found) -> Found:
    """Those of the variables whose values are tied to one that was already found to be later."""
    later = [variable for variable in found if variable.cells]
    arms = [_Grouped(variable) for variable in later if found[variable].kind == "arm"]
    outcomes = [_Grouped(variable) for variable in later if found[variable].kind != "arm"]
    # Later visits go last, since only the first few are compared.
    outcomes.sort(key=lambda outcome: found[outcome.variable].kind == "visit")
    tied: Found = {}
    for variable in variables:
        if variable in found:
            continue
        reason = _first_tie(_Grouped(variable), arms[:_ARMS_COMPARED], outcomes[:_COMPARED])
        if reason:
            tied[variable] = TimingEvidence("outcome", reason)
    return tied


def _first_tie(column: _Grouped, arms: list[_Grouped], outcomes: list[_Grouped]) -> str:
    """The reason that the first tie gives, or "" if there is none."""
    for arm in arms:
        if not arm.is_categorical:
            continue
        if reason := _tie_to_arm(column, arm):
            return reason
    for outcome in outcomes:
        if reason := _tie_to_outcome(column, outcome):
            return reason
    return ""


def _tie_to_arm(column: _Grouped, arm: _Grouped) -> str:
    """Randomization leaves every baseline column independent of the arm."""
    counts = _cross_table(column.groups, arm.groups)
    if _is_beyond_chance(counts) and _cramers_v(counts) >= _STRONG:
        return f"It differs between the groups of {arm.variable.name} far more than by chance"
    return ""


def _tie_to_outcome(column: _Grouped, later: _Grouped) -> str:
    """A baseline column may predict an outcome, but never without fail."""
    name = later.variable.name
    if column.is_categorical and later.is_categorical:
        counts = _cross_table(column.groups, later.groups)
        if _is_determined(counts) or _is_determined(counts.T):
            return f"It is a recoding of {name}, or the other way round"
        if _is_special_case(counts):
            return f"It is only ever set for those with the event in {name}"
    if later.is_categorical and _is_determined(_cross_table(later.groups, column.presence)):
        return f"Whether it has a value depends wholly on {name}"
    if column.is_categorical and _is_determined(_cross_table(column.groups, later.presence)):
        return f"It tells whether {name} has a value"
    return ""


def _cross_table(first: Floats, second: Floats) -> Floats:
    """How many rows have each pair of groups, where neither is missing."""
    known = (first != _MISSING) & (second != _MISSING)
    rows, row_places = np.unique(first[known], return_inverse=True)
    columns, column_places = np.unique(second[known], return_inverse=True)
    counts = np.zeros((len(rows), len(columns)))
    np.add.at(counts, (row_places, column_places), 1)
    return counts


def _is_determined(counts: Floats) -> bool:
    """Whether the table's row settles its column."""
    has_one_each = bool(np.all(np.count_nonzero(counts, axis=1) == 1))
    return has_one_each and _is_beyond_chance(counts)


def _is_special_case(counts: Floats) -> bool:
    """Whether the rarer of two rows lies wholly in the rarer of two columns."""
    if counts.shape != (2, 2):
        return False
    rarer_row = counts.sum(axis=1).argmin()
    commoner_column = counts.sum(axis=0).argmax()
    return not counts[rarer_row, commoner_column] and _is_beyond_chance(counts)


def _is_beyond_chance(counts: Floats) -> bool:
    """By the likelihood-ratio test, which a few rare values sway less than Pearson's."""
    if min(counts.shape) < 2:
        return False
    seen = counts > 0
    observed = counts[seen]
    expected = _expected(counts)[seen]
    statistic = 2 * np.sum(observed * np.log(observed / expected))
    rows, columns = counts.shape
    freedom = (rows - 1) * (columns - 1)
    p_value = chdtrc(freedom, max(statistic, 0))
    return bool(p_value < _CHANCE)


def _cramers_v(counts: Floats) -> float:
    expected = _expected(counts)
    chi_squared = np.sum((counts - expected) ** 2 / expected)
    return float(np.sqrt(chi_squared / counts.sum() / (min(counts.shape) - 1)))


def _expected(counts: Floats) -> Floats:
    expected: Floats = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return expected
