"""Lin's regression: one in each arm, read off at the overall covariate means, with HC2 errors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.arm_regression import ArmRegression
from rerand.stats.inference.many_arms.statistics.linear import LinearModel, contrast_terms, wald
from rerand.stats.inference.regression import Regressors
from rerand.stats.inference.statistics.adjusted import WithinArm


class ArmLin(LinearModel):
    """A contrast's t, and Wald's statistic for all the arms that have enough outcomes."""

    effect = "adjusted-difference"

    def __init__(self, sample: ArmSample) -> None:
        super().__init__(sample)
        if sample.covariates is None:
            raise ValueError("The adjusted statistic needs covariates")
        coefficients = sample.whitened.shape[1] + 1
        self.fewest_outcomes = coefficients + 1
        second_largest = int(np.sort(sample.arm_sizes)[-2])
        if second_largest < self.fewest_outcomes:
            raise ValueError(
                f"The adjusted statistic fits {coefficients} coefficients in each arm, and so "
                f"needs {self.fewest_outcomes} outcomes in each. One arm has {second_largest}. "
                "Use the shrunk-ancova statistic"
            )
        self._regression = WithinArm(sample)

    def arm_effects(self) -> Floats:
        """With common slopes, since an arm outside the contrast may be too small for its own."""
        regressors = Regressors(replace(self.sample, strata=None))
        outcome = regressors.split(self.sample.scaled[None])
        return ArmRegression(regressors, self.sample.real).coefficients(outcome)[0, :, 0]

    def alike_values(self) -> Iterator[Floats]:
        sample = self.sample
        outcome = self._regression.responses(sample.scaled, np.zeros(len(sample.y)))
        for in_arms in sample.runs(self._regression.depth):
            by_arm = in_arms.swapaxes(0, 1)
            terms = np.stack([self._regression.solve(in_arm).fit(outcome) for in_arm in by_arm])
            is_fitted = by_arm.sum(axis=2) >= self.fewest_outcomes
            yield wald(terms[:, 0], terms[:, 2], is_fitted, len(sample.y))

    def terms(self, contrasts: Sequence[NullOutcomes]) -> Iterator[list[Floats]]:
        regression = self._regression
        responses = [regression.responses(contrast.z, contrast.r) for contrast in contrasts]
        needed = np.flatnonzero(np.any([contrast.involved for contrast in contrasts], axis=0))
        for in_arms in self.sample.runs(regression.depth):
            solved = {arm: regression.solve(in_arms[:, arm]) for arm in needed}
            sizes = in_arms.sum(axis=2)
            each_contrast = []
            for contrast, its_responses in zip(contrasts, responses, strict=True):
                arms = np.flatnonzero(contrast.involved)
                arm_terms = np.stack([solved[arm].fit(its_responses) for arm in arms])
                terms = contrast_terms(contrast.weights[arms], arm_terms)
                each_contrast.append(terms * sizes[:, arms].all(axis=1))
            yield each_contrast
