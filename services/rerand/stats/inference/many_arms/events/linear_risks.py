"""A statistic that compares means, applied to a binary outcome.

Taking an arm's effect off 0s and 1s moves their mean, but not their variance. The statistics judge
a contrast by the variance in its own arms, so another arm's does no harm. But the runs cannot show
how poorly a few events estimate each arm's own variance. So for a pair it is pooled, since equal
risks have equal variances. For any other contrast, it is the larger of that and Neyman's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.events.own_balance import NullResiduals, widenings
from rerand.stats.inference.many_arms.events.risks import ObservedRisks, RiskMeasure
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes, null_outcomes
from rerand.stats.inference.many_arms.protocol import AlikeMeasure, ArmModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.regression import Regressors
from rerand.stats.inference.statistics.linear import LinearMeasure

_SMALL_DIFFERENCE = 1e-4


@dataclass(frozen=True)
class _Variances:
    """In each run, of the plain contrast of means."""

    pooled: Floats
    neyman: Floats


@dataclass(frozen=True, kw_only=True)
class _LinearRiskMeasure(RiskMeasure):
    of_means: Measure

    def values(self, effects: Floats) -> Floats:
        """Any other difference than 0 is tested as for a continuous outcome."""
        if effects.any():
            return self.of_means.values(effects)
        return super().values(effects)


@dataclass(frozen=True)
class LinearRisks:
    of_means: ArmModel
    sample: ArmSample
    adjusts: bool

    def alike(self) -> AlikeMeasure:
        return self.of_means.alike()

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        sample = self.sample
        measures = self.of_means.contrasts(contrasts)
        means = sample.arm_means(sample.scaled)
        outcomes = [null_outcomes(sample, means, weights) for weights in contrasts]
        variances = _variances(sample, outcomes)

        regressors = Regressors(sample if self.adjusts else replace(sample, covariates=None))
        residuals = [
            NullResiduals(regressors.split(each.z[None]).residuals[0], each.involved[sample.arms])
            for each in outcomes
        ]
        parts = zip(outcomes, measures, variances, widenings(sample, residuals), strict=True)
        return [self._measure(*part) for part in parts]

    def _measure(
        self, outcomes: NullOutcomes, measure: Measure, variances: _Variances, widening: float
    ) -> RiskMeasure:
        sample = self.sample
        observed = ObservedRisks(sample, outcomes.weights)
        values = measure.values(np.zeros(1))[:, 0].copy()

        in_statistic = variances.pooled
        variance_left = 1.0
        expected_spread = 1.0
        if isinstance(measure, LinearMeasure) and measure.studentized:
            in_statistic = variances.pooled if measure.pooled else variances.neyman
            variance_left = float(_ratios(measure.standard_error**2, in_statistic[0]))
        else:
            expected_spread = _spread_without_adjustment(measure, observed, outcomes)

        # With two arms nothing was taken off, and the test is exact as it is.
        if sample.arm_count > 2:
            wanted = variances.pooled
            if len(observed.arms) > 2:
                wanted = np.maximum(variances.pooled, variances.neyman)
            values *= np.sqrt(_ratios(in_statistic, wanted))
            values[1:] *= widening
            values[0] = observed.checked(values[0])
        return _LinearRiskMeasure(
            observed=observed,
            at_no_effect=values,
            adjusted_risks=observed.apart_by(measure.estimate),
            adjusts=self.adjusts,
            variance_left=variance_left,
            expected_spread=expected_spread,
            unit=measure.unit,
            of_means=measure,
        )


def _variances(sample: ArmSample, contrasts: Sequence[NullOutcomes]) -> list[_Variances]:
    outcomes = np.column_stack([contrast.z for contrast in contrasts])
    columns = np.column_stack([np.ones(len(outcomes)), outcomes, outcomes**2])
    moments = np.concatenate([in_arms @ columns for in_arms in sample.runs()])
    sizes = np.maximum(moments[:, :, 0], 1)
    all_sums, all_squares = np.split(moments[:, :, 1:], 2, axis=2)

    variances = []
    for index, contrast in enumerate(contrasts):
        within = all_squares[:, :, index] - all_sums[:, :, index] ** 2 / sizes
        within[within < 1e-12 * len(outcomes)] = 0
        by_arm = contrast.weights**2 / sizes
        freedom = np.maximum((sizes - 1) @ contrast.involved, 1)
        pooled = within @ contrast.involved / freedom * by_arm.sum(axis=1)
        neyman = (by_arm * within / np.maximum(sizes - 1, 1)).sum(axis=1)
        variances.append(_Variances(pooled, neyman))
    return variances


def _spread_without_adjustment(
    measure: Measure, observed: ObservedRisks, outcomes: NullOutcomes
) -> float:
    """That of a statistic with no standard error, if its estimate varied as the plain one does."""
    near_estimate = np.array([measure.estimate - _SMALL_DIFFERENCE])
    per_unit_of_estimate = measure.values(near_estimate)[0, 0] / _SMALL_DIFFERENCE
    variance = (
        outcomes.z[observed.is_own].var(ddof=1) * (observed.weights**2 / observed.sizes).sum()
    )
    return float(per_unit_of_estimate * np.sqrt(variance))


def _ratios(first: Floats | float, second: Floats) -> Floats:
    """Of two variances. It is 1 where there is none to divide by."""
    has_variance = second > 0
    return np.where(has_variance, first / np.where(has_variance, second, 1), 1)
