"""The score tests of the arms in a logistic regression, with one set of shrunk slopes.

A contrast is tested against the fit in which its own arms are alike, and each other arm has its
own coefficient. The risks come from a fit with all the arms, averaged over everyone.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.logistic_model import LogisticFit, fit_logistic
from rerand.stats.inference.many_arms.events.linear_risks import LinearRisks
from rerand.stats.inference.many_arms.events.own_balance import NullResiduals, widenings
from rerand.stats.inference.many_arms.events.risks import ObservedRisks, RiskMeasure
from rerand.stats.inference.many_arms.protocol import AlikeMeasure
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.means import ArmStudentized
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.shrinkage import ridge_penalties


class ArmLogistic:
    """The arms' χ², and a contrast's z. Its effects are marginal."""

    def __init__(self, sample: ArmSample) -> None:
        require_covariates(sample, "logistic")
        if not sample.is_binary:
            raise ValueError("The logistic statistic needs outcomes of 0 or 1")
        self.sample = sample
        self._regressors = Regressors(sample)

    def alike(self) -> AlikeMeasure:
        fit = self._fit(own_coefficient=np.zeros(self.sample.arm_count, bool))
        slices = [fit.arm_scores(in_arms).chi_square() for in_arms in self.sample.runs(depth=2)]
        return AlikeMeasure(np.concatenate(slices))

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        return [self._measure(weights) for weights in contrasts]

    def _measure(self, weights: Floats) -> RiskMeasure:
        observed = ObservedRisks(self.sample, weights)
        fit = self._fit(own_coefficient=weights == 0)
        if len(observed.arms) == 2:
            values = self._scores(observed, fit)
        else:
            values = self._contrast_of_residuals(weights, fit)

        variance_left = 1.0
        if observed.variance > 0:
            variance_left = self._variance(weights) / observed.variance
        risks = self._risks_in_each_arm.mean(axis=1)[observed.arms]
        return RiskMeasure(
            observed, values, observed.sides @ risks, adjusts=True, variance_left=variance_left
        )

    def _scores(self, pair: ObservedRisks, fit: LogisticFit) -> Floats:
        slices = []
        for in_arms in self.sample.runs(depth=2):
            scores = fit.arm_scores(in_arms.take(pair.arms, axis=1))
            slices.append(scores.standardized(pair.weights))
        values = np.concatenate(slices)

        # With two arms nothing was taken off, and the test is exact as it is.
        if self.sample.arm_count > 2:
            values[1:] *= widenings(self.sample, [NullResiduals(fit.residuals, pair.is_own)])
            values[0] = pair.checked(values[0])
        return values

    def _contrast_of_residuals(self, weights: Floats, fit: LogisticFit) -> Floats:
        """Among more than two arms, the score would test a contrast of log odds, and not of risks.

        Those need not be 0 together. The mean residuals differ as the marginal risks do.
        """
        residuals = replace(self.sample, y=fit.residuals.round(12), strata=None)
        model = LinearRisks(ArmStudentized(residuals), self.sample, adjusts=True)
        (measure,) = model.contrasts([weights])
        return measure.values(np.zeros(1))[:, 0]

    def _fit(self, own_coefficient: NDArray[np.bool_]) -> LogisticFit:
        """The arms that have no coefficient of their own are alike."""
        sample = self.sample
        shared_risk = sample.y[~own_coefficient[sample.arms]].mean()
        observed_effects = sample.arm_means(sample.y) - shared_risk
        without_effects = sample.y - (observed_effects * own_coefficient)[sample.arms]
        penalties = ridge_penalties(self._regressors, without_effects)
        return fit_logistic(self._regressors, penalties, *sample.real[0, own_coefficient])

    @cached_property
    def _has_coefficient(self) -> NDArray[np.bool_]:
        """In the fit with all the arms, each is compared with the largest."""
        sizes = self.sample.arm_sizes
        return np.not_equal(np.arange(len(sizes)), sizes.argmax())

    @cached_property
    def _with_arms(self) -> LogisticFit:
        return self._fit(self._has_coefficient)

    @cached_property
    def _risks_in_each_arm(self) -> Floats:
        """(arms, subjects)."""
        effects = np.zeros(self.sample.arm_count)
        effects[self._has_coefficient] = self._with_arms.slopes[self._regressors.rank :]
        own_effects = effects[self.sample.arms]
        return np.stack([self._with_arms.risks_if(effect - own_effects) for effect in effects])

    def _variance(self, weights: Floats) -> float:
        """The contrast errs with the arms' coefficients, and with who happened to enroll."""
        risks = self._risks_in_each_arm
        subjects = len(self.sample.y)
        derivatives = weights[:, None] * risks * (1 - risks) / subjects
        by_arm = derivatives.sum(axis=1)[self._has_coefficient]
        from_fit = self._with_arms.contrast_variance(derivatives.sum(axis=0), by_arm)
        return from_fit + float((weights @ risks).var()) / subjects
