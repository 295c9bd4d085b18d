"""Analysis of covariance: one regression over all the arms, with the same slopes in each."""

from collections.abc import Iterator, Sequence

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.arm_regression import ArmRegression
from rerand.stats.inference.many_arms.statistics.linear import LinearModel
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

    def alike_values(self) -> Iterator[Floats]:
        total = float((self._outcome.residuals**2).sum())
        rounding = 1e-13 * float(self.sample.scaled @ self.sample.scaled)
        for in_arms in self.sample.runs():
            regression = ArmRegression(self._regressors, in_arms)
            information = regression.information
            between = information.quadratic_form(regression.scores(self._outcome)[:, :, 0])
            within = total - between
            error_freedom = self._regressors.freedom - information.rank

            has_error = within > rounding
            ratio = between / np.where(has_error, within, 1)
            f = ratio * error_freedom / np.maximum(information.rank, 1)
            without_error = np.where(between > rounding, np.inf, 0.0)
            yield np.where(has_error, f, without_error)

    def terms(self, contrasts: Sequence[NullOutcomes]) -> Iterator[list[Floats]]:
        splits = [self._regressors.split(contrast.responses) for contrast in contrasts]
        for in_arms in self.sample.runs(depth=2):
            regression = ArmRegression(self._regressors, in_arms)
            yield [
                self._terms(regression, contrast, responses)
                for contrast, responses in zip(contrasts, splits, strict=True)
            ]

    def _terms(self, regression: ArmRegression, contrast: NullOutcomes, responses: Split) -> Floats:
        information = regression.information
        coefficients = regression.coefficients(responses)
        a, b = (contrast.weights @ coefficients).T

        # The error's degrees of freedom are shared out as the arms' own are.
        arm_freedom = np.maximum(regression.sizes - 1, 0)
        share = (arm_freedom @ contrast.involved) / np.maximum(arm_freedom.sum(axis=1), 1)
        freedom = share * (self._regressors.freedom - information.rank)
        is_known = information.can_estimate(contrast.weights) & (freedom > 0)
        scale = information.variance(contrast.weights) / np.where(is_known, freedom, 1)

        residuals = regression.residuals(responses, coefficients)
        own_residuals = residuals * contrast.members(regression.in_arms)[:, None]
        z, r = own_residuals.transpose(1, 0, 2)
        v0 = scale * np.vecdot(z, z)
        v1 = scale * np.vecdot(z, r)
        v2 = scale * np.vecdot(r, r)
        terms: Floats = np.stack([a, b, v0, v1, v2]) * is_known
        return terms
