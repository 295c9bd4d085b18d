"""Analysis of covariance with shrunk slopes, for trials with few subjects for each covariate.

W has a run's indicators of the arms, and `shrinkage` chooses V. The arms' scores are U = WᵀV⁻¹y,
and their information is I = WᵀV⁻¹W. For all arms the statistic is √(UᵀI⁻U). For a contrast c it is
that of two arms, wᵀV⁻¹y/√(wᵀV⁻¹w), with w = WI⁻c.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes, null_outcomes
from rerand.stats.inference.many_arms.protocol import AlikeMeasure
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.arm_regression import ArmRegression
from rerand.stats.inference.many_arms.statistics.own_spread import (
    OwnSpread,
    freedom_widening,
    variances_among,
)
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.regression import Regressors, RunSplit, Split, require_covariates
from rerand.stats.inference.shrinkage import Shrinkage, choose_shrinkage
from rerand.stats.inference.statistics.shrunk_ancova import ShrunkScore

_MOST_ROUNDS = 500


class ArmShrunkAncova:
    def __init__(self, sample: ArmSample) -> None:
        require_covariates(sample, "shrunk-ancova")
        self.sample = sample
        self.regressors = Regressors(sample)
        self._outcome = self.regressors.split(sample.scaled[None])

    def alike(self) -> AlikeMeasure:
        """V is chosen without the arms, so the test is exact."""
        left = self._shrinkage(self.sample.scaled).left
        slices = []
        for in_arms in self.sample.runs():
            regression = ArmRegression(self.regressors, in_arms, left)
            scores = regression.scores(self._outcome)[:, :, 0]
            slices.append(regression.information.quadratic_form(scores))
        unit = self.sample.unit
        return AlikeMeasure(np.sqrt(np.concatenate(slices).clip(0)) * unit, unit)

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        sample = self.sample
        effects, shrinkage = self.fit
        outcomes = [null_outcomes(sample, effects, weights) for weights in contrasts]
        collectors = [_Collector(self.regressors, shrinkage, contrast) for contrast in outcomes]

        # The contrasts share the arms' sums of the covariates, which are most of what is kept.
        explained = []
        for in_arms in sample.runs():
            regression = ArmRegression(self.regressors, in_arms, shrinkage.left)
            explained.append(regression.explained)
            for collector in collectors:
                collector.add(regression)
        all_explained = np.concatenate(explained)
        return [
            collector.measure(effects, all_explained, freedom_widening(sample, weights))
            for collector, weights in zip(collectors, contrasts, strict=True)
        ]

    @cached_property
    def fit(self) -> tuple[Floats, Shrinkage]:
        """The likeliest effects and V. Each is found in turn, until the effects settle."""
        sample = self.sample
        effects = np.zeros(sample.arm_count)
        for _ in range(_MOST_ROUNDS):
            shrinkage = self._shrinkage(sample.scaled - effects[sample.arms])
            regression = ArmRegression(self.regressors, sample.real, shrinkage.left)
            previous = effects
            effects = regression.coefficients(self._outcome)[0, :, 0]
            if np.abs(effects - previous).max() < 1e-13:
                break
        return effects, shrinkage

    def _shrinkage(self, outcomes: Floats) -> Shrinkage:
        split = self.regressors.split(outcomes[None])
        return choose_shrinkage(self.regressors, split.explained[0], split.residuals[0])


@dataclass(frozen=True)
class ShrunkContrast:
    regressors: Regressors
    responses: Split
    estimate: float
    standard_error: float
    noise: float
    """The standard deviation of the noise, and so of the statistic."""
    combinations: Floats
    """(runs, arms): I⁻c."""
    explained: Floats
    """(runs, arms, directions)."""
    residual_squares: Floats
    residual_products: Floats
    spread: OwnSpread

    effect = "adjusted-difference"

    @property
    def unit(self) -> float:
        return self.regressors.sample.unit

    def values(self, effects: Floats) -> Floats:
        explained = np.einsum("rj,rjd->rd", self.combinations, self.explained)
        runs = RunSplit(explained, self.residual_squares, self.residual_products)
        values = ShrunkScore(self.regressors, self.responses, runs).values(effects)
        return self.spread.rescaled(values, effects)


class _Collector:
    """What one contrast keeps of each run."""

    def __init__(
        self, regressors: Regressors, shrinkage: Shrinkage, contrast: NullOutcomes
    ) -> None:
        self._regressors = regressors
        self._shrinkage = shrinkage
        self._contrast = contrast
        self._responses = regressors.split(contrast.responses)
        unfitted = (self._responses.explained * shrinkage.left) @ regressors.directions.T
        self._shrunk_residuals = self._responses.residuals + unfitted

        self._combinations: list[Floats] = []
        self._squares: list[Floats] = []
        self._products: list[Floats] = []
        self._variances: list[Floats] = []

    def add(self, regression: ArmRegression) -> None:
        weights = self._contrast.weights
        information = regression.information
        combinations = (information.inverse @ weights) * information.can_estimate(weights)[:, None]
        self._combinations.append(combinations)

        centred = np.einsum("rj,rjk,rk->r", combinations, regression.centred_products, combinations)
        explained = np.einsum("rj,rjd->rd", combinations, regression.explained)
        self._squares.append((centred - np.vecdot(explained, explained)).clip(0))

        sums = regression.arm_sums(self._responses.residuals.T)
        self._products.append(np.einsum("rj,rjk->rk", combinations, sums))

        members = self._contrast.members(regression.in_arms)
        self._variances.append(variances_among(members, self._shrunk_residuals))

    def measure(self, effects: Floats, explained: Floats, widening: float) -> ShrunkContrast:
        unit = self._regressors.sample.unit
        weights = self._contrast.weights
        combinations = np.concatenate(self._combinations)
        noise = float(np.sqrt(self._shrinkage.noise)) * unit
        variance = float(weights @ combinations[0]) or np.inf
        return ShrunkContrast(
            regressors=self._regressors,
            responses=self._responses,
            estimate=float(weights @ effects) * unit,
            standard_error=noise * variance**0.5,
            noise=noise,
            combinations=combinations,
            explained=explained,
            residual_squares=np.concatenate(self._squares),
            residual_products=np.concatenate(self._products),
            spread=OwnSpread(np.hstack(self._variances), unit, widening),
        )
