"""How much of each arm's outcome is missing, for a continuous or a binary outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerand.stats.arms import FIRST_ARM, SECOND_ARM
from rerand.stats.arrays import Floats
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference.trial_data import TrialData


@dataclass(frozen=True)
class MissingInArm:
    count: int
    """The missing outcomes. A cluster that lists no patient counts as one."""
    weights: Floats
    """For each of the trial's subjects, the part of the arm's mean that they leave missing."""
    share_error: float
    """The standard error of `share`."""

    @property
    def share(self) -> float:
        """The part of the arm's mean that rests on missing outcomes."""
        return float(self.weights.sum())


def missing_by_arm(data: TrialData, spec: AnalysisSpec) -> tuple[MissingInArm, MissingInArm]:
    subjects = len(data.arms)
    is_known = ~np.isnan(data.records[str(spec.outcome)])
    due = np.maximum(1, np.bincount(data.owners, minlength=subjects))
    lacking = due - np.bincount(data.owners[is_known], minlength=subjects)
    shares = lacking / due

    # A cluster that counts by its patients would count by all of them, were none missing.
    weights = data.arguments(spec).get("weights", np.ones(subjects))
    if spec.weighting == "sample":
        weights = due

    def in_arm(arm: int) -> MissingInArm:
        members = data.arms == arm
        parts = members * weights / weights[members].sum()
        deviations = parts * (shares - parts @ shares)
        error = float(np.linalg.norm(deviations))
        return MissingInArm(int(lacking[members].sum()), parts * shares, error)

    return in_arm(FIRST_ARM), in_arm(SECOND_ARM)


def with_worst_case(
    data: TrialData, column: str, arms: Sequence[int], arm_with_events: int
) -> TrialData:
    """Every missing outcome becomes an event in one of these two arms, and none in the other."""
    # A subject with no record at all gets one, whose outcome is missing.
    record_counts = np.bincount(data.owners, minlength=len(data.arms))
    unrecorded = np.flatnonzero(record_counts == 0)
    owners = np.append(data.owners, unrecorded)
    values = np.append(data.records[column], np.full(len(unrecorded), np.nan))

    is_filled = np.isnan(values) & np.isin(data.arms[owners], arms)
    values = np.where(is_filled, data.arms[owners] == arm_with_events, values)
    return replace(data, owners=owners, records={column: values})
