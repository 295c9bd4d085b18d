"""Analysis of covariance: one regression over all the arms, with the same slopes in each."""

from collections.abc import Sequence

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.arm_regression import ArmRegression
from rerand.stats.inference.many_arms.statistics.linear import LinearModel, ratio_of_squares
from rerand.stats.inference.regression import Regressors, Split, require_covariates


class ArmAncova(LinearModel):
    """The arms' F, and a contrast's t.

    The t takes its residual variance from the contrast's own arms. Pooling them all would reject
    too often beside an arm whose treatment makes the outcomes vary less.
    """

    effect = "adjusted-difference"
    pooled = True

    def __init__(self, sample: ArmSample) -> None:
        super().__init__(sample)
        require_covariates(sample, "ancova")
        self._regressors = Regressors(sample)
        self._outcome = self._regressors.split(sample.scaled[None])
        self._real = ArmRegression(self._regressors, sample.real)
        self._splits: dict[bytes, Split] = {}

        arms_fitted = np.count_nonzero(sample.arm_sizes)
        if self._regressors.freedom < arms_fitted:
            raise ValueError(
                f"The ancova statistic has too many covariates and strata for {len(sample.y)} "
                "outcomes. Use the shrunk-ancova statistic"
            )
        if self._real.information.rank[0] < arms_fitted - 1:
            raise ValueError(
                "The covariates and strata tell which subjects are in some arm, so the ancova "
                "statistic cannot separate their effects from the arm's. Use the studentized "
                "statistic"
            )

    def arm_effects(self) -> Floats:
        return self._real.coefficients(self._outcome)[0, :, 0]

    def alike_values(self, in_arms: Floats) -> Floats:
        regression = ArmRegression(self._regressors, in_arms)
        information = regression.information
        between = information.quadratic_form(regression.scores(self._outcome)[:, :, 0])
        within = (self._outcome.residuals**2).sum() - between
        error_freedom = self._regressors.freedom - information.rank
        return ratio_of_squares(
            between / np.maximum(information.rank, 1),
            within / np.maximum(error_freedom, 1),
            subjects=len(self.sample.y),
        )

    def terms(self, in_arms: Floats, contrasts: Sequence[NullOutcomes]) -> list[Floats]:
        regression = ArmRegression(self._regressors, in_arms)
        return [self._terms(regression, in_arms, contrast) for contrast in contrasts]

    def _terms(self, regression: ArmRegression, in_arms: Floats, contrast: NullOutcomes) -> Floats:
        information = regression.information
        responses = self._split(contrast)
        coefficients = regression.coefficients(responses)
        a, b = (contrast.weights @ coefficients).T

        # The error's degrees of freedom are shared out as the arms' own are.
        arm_freedom = np.maximum(regression.sizes - 1, 0)
        own_freedom = arm_freedom @ contrast.involved
        error_freedom = self._regressors.freedom - information.rank
        share = own_freedom / np.maximum(arm_freedom.sum(axis=1), 1)
        is_known = information.can_estimate(contrast.weights) & (share * error_freedom > 0)
        scale = information.variance(contrast.weights) / np.where(
            is_known, share * error_freedom, 1
        )

        residuals = regression.residuals(responses, coefficients)
        in_contrast = contrast.involved.astype(np.float64) @ in_arms
        products = (residuals * in_contrast[:, None]) @ residuals.mT
        v0 = scale * products[:, 0, 0]
        v1 = scale * products[:, 0, 1]
        v2 = scale * products[:, 1, 1]
        terms: Floats = np.stack([a, b, v0, v1, v2]) * is_known
        return terms

    def _split(self, contrast: NullOutcomes) -> Split:
        key = contrast.weights.tobytes()
        if key not in self._splits:
            self._splits[key] = self._regressors.split(contrast.responses)
        return self._splits[key]
