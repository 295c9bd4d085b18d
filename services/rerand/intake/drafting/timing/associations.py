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
_CATEGORIES = 12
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
        return len(self.variable.distinct) <= _CATEGORIES

    @cached_property
    def groups(self) -> Floats:
        """Its categories, or the quarters of its numbers."""
        numbers = self.variable.numbers
        if numbers is not None and not self.is_categorical:
            quarters = np.searchsorted(np.nanquantile(numbers, _QUANTILES), numbers[:_ROWS])
            return np.where(np.isnan(numbers[:_ROWS]), _MISSING, quarters).astype(float)
        places: dict[str | None, int] = {None: _MISSING}
        values = self.variable.values[:_ROWS]
        return np.array([places.setdefault(value, len(places)) for value in values], dtype=float)

    @cached_property
    def presence(self) -> Floats:
        return np.not_equal(self.groups, _MISSING).astype(float)


def tied_to_later(variables: Sequence[Variable], found: Found) -> Found:
    later = [variable for variable in found if variable.cells]
    arms = [_Grouped(variable) for variable in later if found[variable].kind == "arm"]
    others = [_Grouped(variable) for variable in later if found[variable].kind != "arm"]
    others.sort(key=lambda other: found[other.variable].kind == "visit")
    tied: Found = {}
    for variable in variables:
        if variable in found:
            continue
        own = _Grouped(variable)
        reasons = [
            *(_tie_to_arm(own, arm) for arm in arms[:2] if arm.is_categorical),
            *(_tie_to_outcome(own, other) for other in others[:_COMPARED]),
        ]
        if reason := next(filter(None, reasons), None):
            tied[variable] = TimingEvidence("outcome", reason)
    return tied


def _tie_to_arm(own: _Grouped, arm: _Grouped) -> str:
    """Randomization leaves every baseline column independent of the arm."""
    counts = _cross(own.groups, arm.groups)
    if _is_beyond_chance(counts) and _cramers_v(counts) >= _STRONG:
        return f"It differs between the groups of {arm.variable.name} far more than by chance"
    return ""


def _tie_to_outcome(own: _Grouped, later: _Grouped) -> str:
    """A baseline column may predict an outcome, but never without fail."""
    name = later.variable.name
    if own.is_categorical and later.is_categorical:
        counts = _cross(own.groups, later.groups)
        if _is_determined(counts) or _is_determined(counts.T):
            return f"It is a recoding of {name}, or the other way round"
        if _is_special_case(counts):
            return f"It is only ever set for those with the event in {name}"
    if later.is_categorical and _is_determined(_cross(later.groups, own.presence)):
        return f"Whether it has a value depends wholly on {name}"
    if own.is_categorical and _is_determined(_cross(own.groups, later.presence)):
        return f"It tells whether {name} has a value"
    return ""


def _cross(first: Floats, second: Floats) -> Floats:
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
    statistic = 2 * np.sum(counts[seen] * np.log(counts[seen] / _expected(counts)[seen]))
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    return bool(chdtrc(freedom, max(statistic, 0)) < _CHANCE)


def _cramers_v(counts: Floats) -> float:
    expected = _expected(counts)
    chi_squared = np.sum((counts - expected) ** 2 / expected)
    return float(np.sqrt(chi_squared / counts.sum() / (min(counts.shape) - 1)))


def _expected(counts: Floats) -> Floats:
    expected: Floats = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return expected
