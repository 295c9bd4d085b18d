"""The score tests of the arms in Cox's model, with one set of shrunk slopes for all the arms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.cox_model import CoxFit, CoxModel
from rerand.stats.inference.event_times import EfronSteps
from rerand.stats.inference.many_arms.events.hazards import ContrastHazards, HazardModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.shrinkage import ridge_penalties


class ArmCox(HazardModel):
    """The arms' χ², and a contrast's z. Its hazard ratios are conditional on the covariates."""

    method = "conditional-score"

    def __init__(self, sample: ArmSample) -> None:
        super().__init__(sample)
        require_covariates(sample, "cox")
        self._regressors = Regressors(sample)

    def alike_values(self, in_arms: Floats) -> Floats:
        return self._without_arms.arm_scores(in_arms).chi_square()

    def test_at(self, contrast: ContrastHazards, log_ratio: float) -> "CoxTest":
        penalties = ridge_penalties(self._regressors, contrast.times.log_rank_scores())
        fit = contrast.fit(log_ratio, self._regressors.directions, penalties)
        return CoxTest(fit, contrast.weights)

    @cached_property
    def _without_arms(self) -> CoxFit:
        times = self.times
        penalties = ridge_penalties(self._regressors, times.log_rank_scores())
        model = CoxModel(times.events, EfronSteps(times), self._regressors.directions, penalties)
        return model.fit(np.zeros(len(times.events)))


@dataclass(frozen=True)
class CoxTest:
    fit: CoxFit
    weights: Floats

    @property
    def residuals(self) -> Floats:
        return self.fit.residuals

    def values(self, members: Floats) -> Floats:
        return self.fit.arm_scores(members).standardized(self.weights)
