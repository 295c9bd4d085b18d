"""The signed log-rank statistic, for a time to event."""

import math

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.survival import RiskSets


class LogRank:
    """Observed less expected events in the first arm, over the root of their variance."""

    effect = "hazard-ratio"
    unit = 1.0

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.risk_sets = RiskSets(sample)

    @property
    def estimate(self) -> float:
        return math.exp(self.risk_sets.log_hazard_ratio)

    def values(self, effects: Floats) -> Floats:
        """One column, for no effect. A hazard ratio cannot be taken off the times."""
        times = self.risk_sets.times
        scores = times.log_rank_scores()
        variance_weights = times.event_counts * times.tie_corrections

        slices = []
        for assignments in self.sample.runs():
            shares = times.at_risk_sums(assignments) / times.at_risk
            variance = (shares * (1 - shares)) @ variance_weights
            deviation = np.sqrt(np.where(variance > 0, variance, np.inf))
            slices.append(assignments @ scores / deviation)
        return np.concatenate(slices)[:, None]
