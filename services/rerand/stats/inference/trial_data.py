"""A trial's data at one moment, and each outcome as the test takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arms import as_assignment
from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.design.periods import Period, one_period
from rerand.stats.design.statistics import STATISTICS

_INVERSE_TRANSFORMS = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}


@dataclass(frozen=True)
class TrialData:
    """All that an analysis reads. A subject has one record of outcomes, and a cluster has many."""

    design: Design
    cohorts: int
    arms: Arms
    """Each subject's arm, as its index in the design."""
    coded: Floats
    """The coded covariates, as they were randomized."""
    groups: Ints
    """Each subject's pair or stratum, as in `Runs.groups`."""
    withdrawn: NDArray[np.bool_]
    owners: Ints
    """The subject whom each record belongs to."""
    records: Mapping[str, Floats]
    """The records' values by column, with NaN where missing."""
    periods: Sequence[Period] = ()
    """They may be left out if no arm closed along the way."""

    @property
    def assignment(self) -> Arms:
        return as_assignment(self.arms)

    @property
    def balanced_or_stratified(self) -> Floats:
        """The coded covariates, less those with `balance = false`."""
        columns = self.design.column_indices(self.design.balanced_or_stratified)
        return self.coded.take(columns, axis=1)

    def concurrent(self, arms: Sequence[int]) -> int:
        """How many subjects were enrolled while all these arms were open. They are the first."""
        periods = self.periods or one_period(self.design, len(self.arms))
        while_open = [period for period in periods if all(map(period.is_open, arms))]
        return max((period.stop for period in while_open), default=0)

    def arguments(self, spec: AnalysisSpec) -> dict[str, Any]:
        """The arguments of `randomization_test` for this analysis, less the reference set."""
        design = self.design
        outcome = design.outcome(spec.outcome)
        y, outcome_counts = self._subject_means(outcome.time or outcome.name)
        arguments: dict[str, Any] = {
            "y": y,
            "assignment": self.assignment,
            "covariates": self.coded,
            "statistic": spec.statistic,
            "alternative": spec.alternative,
        }
        if STATISTICS[str(spec.statistic)].adjusts:
            arguments["covariates"] = self.coded.take(design.adjusted_columns(outcome), axis=1)
        if outcome.event:
            codes, _ = self._subject_means(outcome.event)
            arguments["events"] = np.where(np.isnan(codes), np.nan, codes == event_code(outcome))
        if spec.margin and outcome.type == "continuous":
            arguments["null"] = null_effect(outcome, spec)
        if design.method.matched:
            arguments["pairs"] = self.groups
        if design.balance.strata:
            arguments["strata"] = stratum_numbers(CodedCohort(design, self.coded))
        if spec.weighting == "sample":
            arguments["weights"] = outcome_counts
        elif spec.weighting == "size" and design.clusters:
            arguments["weights"] = self._untransformed(design.clusters.size)
        return arguments

    def _subject_means(self, column: str) -> tuple[Floats, Floats]:
        """Each subject's mean over their records, or NaN, and how many values it is a mean of."""
        values = self.records[column]
        subjects = len(self.arms)
        known = ~np.isnan(values)
        counts = np.bincount(self.owners[known], minlength=subjects).astype(np.float64)
        sums = np.bincount(self.owners[known], values[known], minlength=subjects)
        return sums / np.where(counts > 0, counts, np.nan), counts

    def _untransformed(self, name: str | None) -> Floats:
        """A continuous covariate on the scale on which it was given."""
        covariate = next(each for each in self.design.covariates if each.name == name)
        values = self.coded[:, self.design.columns.index(covariate.columns[0])]
        if not covariate.transform:
            return values
        untransformed: Floats = _INVERSE_TRANSFORMS[covariate.transform](values)
        return untransformed


def event_code(outcome: Outcome) -> int:
    """The value that means an event, in the event column of a time to event."""
    return 1 if outcome.event_value is None else outcome.event_value


def stratum_numbers(cohort: CodedCohort) -> Ints:
    """Each subject's stratum, numbered from 0 in the order in which they first appear."""
    numbers: dict[tuple[str, ...], int] = {}
    return np.array([numbers.setdefault(levels, len(numbers)) for levels in cohort.strata()])


def null_effect(outcome: Outcome, spec: AnalysisSpec) -> float:
    """The effect under the null hypothesis: none, or worse than none by the margin.

    The alternative says which way is better.
    """
    if outcome.time:
        ratio = spec.margin or 1
        return ratio if spec.alternative == "less" else 1 / ratio
    margin = spec.margin or 0
    if spec.alternative == "less":
        return margin
    return -margin + 0.0  # Adding 0.0 makes a float, and never a -0.0.
