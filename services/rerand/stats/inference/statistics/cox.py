"""The score test of the arm in Cox's model, with the covariates' slopes shrunk.

The model is fitted once, without the arms, so every run is judged against the same fit. Each
stratum has its own baseline hazard. The hazard ratio is between subjects with the same covariates.
"""

from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.cox_model import CoxFit, CoxModel
from rerand.stats.inference.event_times import EfronSteps, EventTimes
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.scores import ScoredEffect
from rerand.stats.inference.shrinkage import ridge_penalties


class CoxScore:
    """Observed less expected events in the first arm, over the root of their information."""

    effect = "hazard-ratio"
    unit = 1.0

    def __init__(self, sample: Sample) -> None:
        times = EventTimes(sample, stratified=True)
        require_covariates(sample, "cox")
        regressors = Regressors(sample)
        self.sample = sample
        penalties = ridge_penalties(regressors, times.log_rank_scores())
        self.model = CoxModel(times.events, EfronSteps(times), regressors.directions, penalties)

    @cached_property
    def hazard_ratio(self) -> ScoredEffect:
        real = self.sample.assignment[None].astype(np.float64)

        def score(log_ratio: float) -> float:
            return float(self._fit(log_ratio).scores(real)[0])

        return ScoredEffect(score, is_ratio=True)

    @property
    def estimate(self) -> float:
        return self.hazard_ratio.estimate

    def values(self, effects: Floats) -> Floats:
        """One column, for no effect. A hazard ratio cannot be taken off the times."""
        fit = self._fit(0.0)
        slices = [fit.scores(assignments) for assignments in self.sample.runs(depth=4)]
        return np.concatenate(slices)[:, None]

    def _fit(self, log_ratio: float) -> CoxFit:
        """The likeliest slopes, if the real trial's first arm had this log hazard ratio."""
        offsets = log_ratio * self.sample.assignment.astype(np.float64)
        return self.model.fit(offsets)
