"""What the statistics have in common that divide a contrast of means by its standard error."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes, null_outcomes
from rerand.stats.inference.many_arms.protocol import AlikeMeasure
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.statistics.linear import LinearMeasure


class LinearModel(ABC):
    """A subclass computes a few runs at a time. `in_arms` is one of `sample.runs()`."""

    effect: str
    pooled = False
    """The variance takes the arms of a contrast to have the same residual variance."""
    depth = 1

    def __init__(self, sample: ArmSample) -> None:
        self.sample = sample

    @abstractmethod
    def arm_effects(self) -> Floats:
        """In the real trial, on the scaled outcome, against any common origin."""

    @abstractmethod
    def alike_values(self, in_arms: Floats) -> Floats:
        """For each run, the statistic for all arms."""

    @abstractmethod
    def terms(self, in_arms: Floats, contrasts: Sequence[NullOutcomes]) -> list[Floats]:
        """For each contrast, the terms of `LinearMeasure`."""

    def alike(self) -> AlikeMeasure:
        slices = [self.alike_values(in_arms) for in_arms in self.sample.runs(self.depth)]
        return AlikeMeasure(np.concatenate(slices))

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        sample = self.sample
        effects = self.arm_effects()
        outcomes = [null_outcomes(sample, effects, weights) for weights in contrasts]
        slices = [self.terms(in_arms, outcomes) for in_arms in sample.runs(self.depth)]
        return [
            LinearMeasure(sample, terms, self.effect, studentized=True, pooled=self.pooled)
            for terms in np.concatenate(slices, axis=2)
        ]


def ratio_of_squares(between: Floats, within: Floats, subjects: int) -> Floats:
    """Of two mean squares of the scaled outcome. With nothing within, it is 0 or infinite."""
    rounding = 1e-13 / subjects
    has_within = within > rounding
    without = np.where(between > rounding, np.inf, 0.0)
    return np.where(has_within, between / np.where(has_within, within, 1), without)
