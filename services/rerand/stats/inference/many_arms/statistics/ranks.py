"""Ranks over all the arms: Kruskal and Wallis's H, and a contrast of the arms' mean ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes, null_outcomes
from rerand.stats.inference.many_arms.protocol import AlikeMeasure
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.own_spread import (
    balance_widenings,
    freedom_widening,
)
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.statistics.ranks import (
    centred_ranks,
    median_difference,
    rounded_difference,
)


class ArmRanks:
    def __init__(self, sample: ArmSample) -> None:
        self.sample = sample
        self.outcomes = [np.sort(sample.y[sample.arms == arm]) for arm in range(sample.arm_count)]

    def alike(self) -> AlikeMeasure:
        ranks = centred_ranks(self.sample.y)
        variance = float(ranks.var(ddof=1)) or np.inf
        slices = []
        for in_arms in self.sample.runs():
            sizes = np.maximum(in_arms.sum(axis=2), 1)
            between = ((in_arms @ ranks) ** 2 / sizes).sum(axis=1)
            slices.append(between / variance)
        return AlikeMeasure(np.concatenate(slices))

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        """The ranks change with the effect that is tried, so each measure reads the runs itself."""
        sample = self.sample
        effects = self.shifts @ sample.arm_sizes / len(sample.y) / sample.unit
        aligned_ranks = _ranks_within_rounding(sample, sample.scaled - effects[sample.arms])
        widenings = balance_widenings(sample, aligned_ranks, contrasts)
        return [
            MeanRanks(
                self,
                null_outcomes(sample, effects, weights),
                widening * freedom_widening(sample, weights),
            )
            for weights, widening in zip(contrasts, widenings, strict=True)
        ]

    @cached_property
    def shifts(self) -> Floats:
        """The Hodges–Lehmann shift of each row's arm against each column's. An empty arm has 0."""
        sample = self.sample
        shifts = np.zeros((sample.arm_count, sample.arm_count))
        for first, second in combinations(np.flatnonzero(sample.arm_sizes), 2):
            shifts[first, second] = median_difference(self.outcomes[first], self.outcomes[second])
        return shifts - shifts.T


@dataclass(frozen=True)
class MeanRanks:
    """The contrast of mean ranks, standardized by the ranks' variance within its own arms."""

    model: ArmRanks
    contrast: NullOutcomes
    widening: float
    effect = "shift"
    unit = 1.0

    @property
    def estimate(self) -> float:
        """The weighted mean of the shifts between the contrast's two sides."""
        positive = self.contrast.weights.clip(min=0)
        negative = -self.contrast.weights.clip(max=0)
        return float(positive @ self.model.shifts @ negative / positive.sum()) + 0.0

    def values(self, effects: Floats) -> Floats:
        ranks = np.column_stack([self._ranks(effect) for effect in effects])
        squares = ranks**2
        involved = self.contrast.involved
        weights = self.contrast.weights[involved]

        slices = []
        for all_arms in self.model.sample.runs():
            in_arms = all_arms.compress(involved, axis=1)
            sizes = in_arms.sum(axis=2)
            per_subject = weights / np.maximum(sizes, 1)
            signed = (per_subject[:, None] @ in_arms)[:, 0]
            members = in_arms.sum(axis=1)

            count = sizes.sum(axis=1, keepdims=True)
            deviations = members @ squares - (members @ ranks) ** 2 / np.maximum(count, 1)
            variance = (per_subject @ weights)[:, None] * deviations / np.maximum(count - 1, 1)
            is_known = sizes.all(axis=1, keepdims=True) & (deviations > 0.01)
            slices.append(signed @ ranks / np.sqrt(np.where(is_known, variance, np.inf)))
        values = np.vstack(slices)
        values[1:] *= self.widening
        return values

    def nearest_step(self, effect: float) -> float:
        """For a pair, the difference between its arms' outcomes at which the search ended, if any.

        The ranks also change where an outcome passes one from another arm.
        """
        weights = self.contrast.weights
        if np.count_nonzero(weights) > 2:
            return effect
        first = self.model.outcomes[weights.argmax()]
        second = self.model.outcomes[weights.argmin()]
        size = float(weights.max())
        step = size * rounded_difference(first, second, effect / size)
        is_there = abs(step - effect) < 1e-9 * max(self.model.sample.unit, abs(effect))
        return step if is_there else effect

    def _ranks(self, effect: float) -> Floats:
        sample = self.model.sample
        shifted = self.contrast.z - effect / sample.unit * self.contrast.r
        return _ranks_within_rounding(sample, shifted)


def _ranks_within_rounding(sample: ArmSample, shifted: Floats) -> Floats:
    """Of scaled outcomes with effects taken off. They tie if only rounding error parts them."""
    largest = max(1.0, np.abs(sample.y).max() / sample.unit, np.abs(shifted).max())
    order = np.argsort(shifted)
    is_higher = np.diff(shifted[order], prepend=-np.inf) > 1e-14 * largest
    ranks = np.empty(len(shifted))
    ranks[order] = centred_ranks(is_higher.cumsum(dtype=np.float64))
    return ranks
