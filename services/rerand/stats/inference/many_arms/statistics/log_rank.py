"""The log-rank statistic of many arms."""

from dataclasses import dataclass, replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.arm_scores import ArmScores, diagonal
from rerand.stats.inference.event_times import EventTimes
from rerand.stats.inference.many_arms.events.hazards import ContrastHazards, HazardModel
from rerand.stats.inference.many_arms.sample import ArmSample


class ArmLogRank(HazardModel):
    """The arms' χ², and a contrast's z. As with two arms, it uses no covariates or strata."""

    method = "score"

    def __init__(self, sample: ArmSample) -> None:
        super().__init__(replace(sample, strata=None))

    def alike_values(self, in_arms: Floats) -> Floats:
        return LifeTable(self.times, in_arms).scores.chi_square()

    def test_at(self, contrast: ContrastHazards, log_ratio: float) -> "_LogRankTest":
        return _LogRankTest(contrast, contrast.fit_arms_alone(log_ratio).hazards)

    def score(self, contrast: ContrastHazards, log_ratio: float) -> float:
        """Cox's, so that the hazard ratio has Efron's rule for ties, as it does with two arms."""
        scores = contrast.fit_arms_alone(log_ratio).arm_scores(contrast.real)
        return float(scores.standardized(contrast.weights)[0])


class LifeTable:
    """Some arms of some runs, at each event time. Whoever is in none of them plays no part.

    `hazards` has each subject's, relative to the others in their stratum.
    """

    def __init__(self, times: EventTimes, members: Floats, hazards: Floats | float = 1.0) -> None:
        is_weighted = np.not_equal(hazards, 1).any()
        is_counted = members.sum(axis=1)
        event_counts = times.event_sums(is_counted)
        hazard_sums = times.at_risk_sums(members * hazards if is_weighted else members)
        totals = hazard_sums.sum(axis=1)
        at_risk = times.at_risk_sums(is_counted) if is_weighted else totals
        totals = np.where(totals > 0, totals, np.inf)

        self.shares: Floats = hazard_sums / totals[:, None]
        """(runs, arms, times): each arm's share of the hazard."""
        self.baseline: Floats = event_counts / totals
        """(runs, times): the estimate of the hazard that `hazards` multiplies."""

        expected = (self.shares @ event_counts[:, :, None])[:, :, 0]
        tie_corrections = (at_risk - event_counts) / np.maximum(at_risk - 1, 1)
        weighted = self.shares * (event_counts * tie_corrections)[:, None]
        information = diagonal(weighted.sum(axis=2)) - weighted @ self.shares.mT
        self.scores = ArmScores(members @ times.events - expected, information)


@dataclass(frozen=True)
class _LogRankTest:
    contrast: ContrastHazards
    hazards: Floats

    @property
    def residuals(self) -> Floats:
        return self.contrast.aligned_residuals(self.hazards)

    def values(self, members: Floats) -> Floats:
        table = LifeTable(self.contrast.aligned_times, members, self.hazards)
        return table.scores.standardized(self.contrast.weights)
