"""Contrasts of the arms' means, with Neyman's variance: overall, by stratum, or weighted.

In the formulas, w is a subject's weight, and z and r are those of `NullOutcomes`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes, null_outcomes
from rerand.stats.inference.many_arms.protocol import AlikeMeasure
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.linear import LinearModel, contrast_terms, wald
from rerand.stats.inference.many_arms.statistics.own_spread import (
    OwnSpread,
    balance_widenings,
    freedom_widening,
    variances_among,
)
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.statistics.linear import LinearMeasure
from rerand.stats.inference.statistics.means import in_stratum_columns, pool_small_strata

_MOMENTS = 10
_SHARE_POWERS = np.array([1, 1, 2, 2, 2])[:, None, None]
"""A stratum's share weighs its two means, and the square of its share weighs its variances."""


@dataclass(frozen=True)
class ArmTerms:
    terms: Floats
    """(arms, 5, runs): the means of z and r, and their three (co)variances."""
    weights: Floats
    """(arms, runs): the total weight of each arm's subjects."""

    @property
    def has_outcome(self) -> NDArray[np.bool_]:
        return np.greater(self.weights, 0)


class ArmMeans:
    """Each arm's means of two responses: the means of its strata's, weighted by their sizes."""

    def __init__(self, sample: ArmSample, z: Floats, r: Floats) -> None:
        w = np.ones(len(z)) if sample.weights is None else sample.weights
        ww = w * w
        columns = [np.ones(len(w)), w, w * z, w * r, ww, ww * z, ww * r]
        columns += [ww * z * z, ww * z * r, ww * r * r]
        self._by_stratum = in_stratum_columns(np.column_stack(columns), sample.strata)

    def of(self, in_arms: Floats) -> ArmTerms:
        """Strata are pooled, and weighted, by the subjects in the arms that are given."""
        runs, arm_count, subjects = in_arms.shape
        sums = in_arms.reshape(-1, subjects) @ self._by_stratum
        moments = np.reshape(sums, (runs, arm_count, -1, _MOMENTS)).swapaxes(0, 1)

        # An arm with no outcome at all must not make every stratum small.
        is_empty = moments[..., 0].sum(axis=2) == 0
        moments[is_empty, :, 0] = 2
        pooled = pool_small_strata(moments)
        n, w, wz, wr, ww, wwz, wwr, wwzz, wwzr, wwrr = np.moveaxis(pooled, -1, 0)

        total = np.where(w > 0, w, 1)
        z = wz / total
        r = wr / total
        scale = (n > 1) * n / np.maximum(n - 1, 1) / total**2
        v0 = scale * (wwzz - 2 * z * wwz + z * z * ww)
        v1 = scale * (wwzr - z * wwr - r * wwz + z * r * ww)
        v2 = scale * (wwrr - 2 * r * wwr + r * r * ww)

        stratum_weights = w.sum(axis=0)
        shares = stratum_weights / np.maximum(stratum_weights.sum(axis=1, keepdims=True), 1e-300)
        terms = np.stack([z, r, v0, v1, v2], axis=1) * shares**_SHARE_POWERS
        return ArmTerms(terms.sum(axis=3), w.sum(axis=2))

    def contrast(self, in_arms: Floats, contrast: NullOutcomes) -> Floats:
        """The terms of `LinearMeasure`."""
        arms = self.of(in_arms.compress(contrast.involved, axis=1))
        terms = contrast_terms(contrast.weights[contrast.involved], arms.terms)
        return np.where(arms.has_outcome.all(axis=0), terms, 0.0)


class ArmStudentized(LinearModel):
    """Welch's t for a contrast, and Wald's statistic for all arms."""

    def __init__(self, sample: ArmSample) -> None:
        super().__init__(sample)
        self.effect = "difference" if sample.strata is None else "blocked-difference"
        self._outcome = ArmMeans(sample, sample.scaled, np.zeros(len(sample.y)))
        strata = 1 if sample.strata is None else int(sample.strata.max()) + 1
        self._depth = 1 + strata * _MOMENTS * 4 // len(sample.y)

    def arm_effects(self) -> Floats:
        return self._outcome.of(self.sample.real).terms[:, 0, 0]

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[LinearMeasure]:
        return _widened(self.sample, self.arm_effects(), contrasts, super().contrasts(contrasts))

    def alike_values(self) -> Iterator[Floats]:
        for in_arms in self.sample.runs(self._depth):
            arms = self._outcome.of(in_arms)
            yield wald(arms.terms[:, 0], arms.terms[:, 2], arms.has_outcome, len(self.sample.y))

    def terms(self, contrasts: Sequence[NullOutcomes]) -> Iterator[list[Floats]]:
        means = [ArmMeans(self.sample, contrast.z, contrast.r) for contrast in contrasts]
        for in_arms in self.sample.runs(self._depth):
            yield [
                each.contrast(in_arms, contrast)
                for each, contrast in zip(means, contrasts, strict=True)
            ]


@dataclass(frozen=True)
class RescaledDifference(LinearMeasure):
    spread: OwnSpread | None = None

    def values(self, effects: Floats) -> Floats:
        values = super().values(effects)
        return self.spread.rescaled(values, effects) if self.spread else values


class ArmDifference:
    """The plain contrast of means, whatever the strata. For all arms, their means' spread."""

    def __init__(self, sample: ArmSample) -> None:
        self.sample = replace(sample, strata=None)
        self._outcome = ArmMeans(self.sample, sample.scaled, np.zeros(len(sample.y)))

    def alike(self) -> AlikeMeasure:
        """The standard deviation of the arms' means, each weighted by its size."""
        slices = []
        for in_arms in self.sample.runs():
            arms = self._outcome.of(in_arms)
            means = arms.terms[:, 0]
            centre = np.average(means, axis=0, weights=arms.weights)
            variances = np.average((means - centre) ** 2, axis=0, weights=arms.weights)
            slices.append(np.sqrt(variances))
        unit = self.sample.unit
        return AlikeMeasure(np.concatenate(slices) * unit, unit)

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        sample = self.sample
        effects = self._outcome.of(sample.real).terms[:, 0, 0]
        outcomes = [null_outcomes(sample, effects, weights) for weights in contrasts]
        means = [ArmMeans(sample, contrast.z, contrast.r) for contrast in outcomes]

        terms = []
        variances = []
        for in_arms in sample.runs():
            pairs = zip(means, outcomes, strict=True)
            terms.append([each.contrast(in_arms, contrast) for each, contrast in pairs])
            variances.append(
                [variances_among(each.members(in_arms), each.responses) for each in outcomes]
            )

        all_terms = np.concatenate(terms, axis=2)
        spreads = [
            OwnSpread(each, sample.unit, freedom_widening(sample, weights))
            for each, weights in zip(np.concatenate(variances, axis=2), contrasts, strict=True)
        ]
        measures = [
            RescaledDifference(sample, each, "difference", studentized=False, spread=spread)
            for each, spread in zip(all_terms, spreads, strict=True)
        ]
        return _widened(sample, effects, contrasts, measures)


def _widened(
    sample: ArmSample,
    effects: Floats,
    contrasts: Sequence[Floats],
    measures: Sequence[LinearMeasure],
) -> Sequence[LinearMeasure]:
    """The same measures, with each run's estimate multiplied by the contrast's widening."""
    residuals = sample.scaled - effects[sample.arms]
    if sample.weights is not None:
        residuals = residuals * sample.weights
    widenings = balance_widenings(sample, residuals, contrasts)
    for measure, widening in zip(measures, widenings, strict=True):
        measure.terms[:2, 1:] *= widening
    return measures
