"""A trial's data at one moment, and each outcome as the test takes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arms import as_assignment
from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.design import AnalysisSpec, Design, Outcome


@dataclass(frozen=True)
class TrialData:
    design: Design
    cohorts: int
    arms: Arms
    """Each subject's, as its index in the design."""
    coded: Floats
    """As randomized."""
    groups: Ints
    """As in `Runs.groups`."""
    withdrawn: NDArray[np.bool_]
    owners: Ints
    """The subject of each record of outcomes. A cluster has a record for each patient."""
    records: Mapping[str, Floats]
    """By column, with NaN where missing."""

    @property
    def assignment(self) -> Arms:
        return as_assignment(self.arms)

    def arguments(self, asked: AnalysisSpec) -> dict[str, Any]:
        """For `randomization_test`, less the reference set. The statistic follows the design."""
        design, outcome = self.design, self.design.outcome(asked.outcome)
        y, counts = self._means(outcome.time or outcome.name)
        found: dict[str, Any] = {"y": y, "assignment": self.assignment, "covariates": self.coded}
        found |= {"statistic": asked.statistic, "alternative": asked.alternative}
        if outcome.event:
            codes, _ = self._means(outcome.event)
            happened = codes == (1 if outcome.event_value is None else outcome.event_value)
            found["events"] = np.where(np.isnan(codes), np.nan, happened)
        if asked.margin and outcome.type == "continuous":
            found["null"] = null_effect(outcome, asked)
        if design.method.matched:
            found["pairs"] = self.groups
        if design.balance.strata:
            slots: dict[tuple[str, ...], int] = {}
            found["strata"] = [
                slots.setdefault(s, len(slots)) for s in CodedCohort(design, self.coded).strata()
            ]
        if asked.weighting == "sample":
            found["weights"] = counts
        elif asked.weighting == "size" and design.clusters:
            found["weights"] = self._as_given(design.clusters.size)
        return found

    def _means(self, column: str) -> tuple[Floats, Floats]:
        values, size = self.records[column], len(self.arms)
        known = ~np.isnan(values)
        counts = np.bincount(self.owners[known], minlength=size).astype(np.float64)
        sums = np.bincount(self.owners[known], values[known], minlength=size)
        return sums / np.where(counts > 0, counts, np.nan), counts

    def _as_given(self, name: str | None) -> Floats:
        covariate = next(c for c in self.design.covariates if c.name == name)
        values = self.coded[:, self.design.columns.index(covariate.columns[0])]
        undo = {"log": np.exp, "log1p": np.expm1, "sqrt": np.square}
        return undo[covariate.transform](values) if covariate.transform else values


def null_effect(outcome: Outcome, asked: AnalysisSpec) -> float:
    """The effect that is just too poor. The alternative says which way is better."""
    margin = asked.margin or (1 if outcome.time else 0)
    if asked.alternative == "less":
        return margin
    return 1 / margin if outcome.time else -margin + 0.0
