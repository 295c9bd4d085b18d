"""What the statistics have in common that divide a contrast of means by its standard error."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.null_outcomes import NullOutcomes, null_outcomes
from rerand.stats.inference.many_arms.protocol import AlikeMeasure
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.statistics.linear import LinearMeasure


class LinearModel(ABC):
    """A subclass yields its figures for each of `sample.runs()` in turn."""

    effect: str
    pooled = False
    """The variance takes the arms of a contrast to have the same residual variance."""

    def __init__(self, sample: ArmSample) -> None:
        self.sample = sample

    @abstractmethod
    def arm_effects(self) -> Floats:
        """In the real trial, on the scaled outcome, against any common origin."""

    @abstractmethod
    def alike_values(self) -> Iterator[Floats]:
        """Each run's statistic for all arms."""

    @abstractmethod
    def terms(self, contrasts: Sequence[NullOutcomes]) -> Iterator[list[Floats]]:
        """For each contrast, the terms of `LinearMeasure`."""

    def alike(self) -> AlikeMeasure:
        return AlikeMeasure(np.concatenate(list(self.alike_values())))

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[LinearMeasure]:
        sample = self.sample
        effects = self.arm_effects()
        outcomes = [null_outcomes(sample, effects, weights) for weights in contrasts]
        slices = list(self.terms(outcomes))
        return [
            LinearMeasure(sample, terms, self.effect, studentized=True, pooled=self.pooled)
            for terms in np.concatenate(slices, axis=2)
        ]


def contrast_terms(weights: Floats, arm_terms: Floats) -> Floats:
    """From the terms of independent arms, with the shape (arms, 5, runs)."""
    estimates = np.tensordot(weights, arm_terms[:, :2], axes=1)
    variances = np.tensordot(weights**2, arm_terms[:, 2:], axes=1)
    return np.vstack([estimates, variances])


def wald(means: Floats, variances: Floats, is_compared: NDArray[np.bool_], subjects: int) -> Floats:
    """Wald's statistic for equal means, over its degrees of freedom.

    The arrays have a row for each of some independent arms, and a column for each run.
    """
    rounding = 1e-13 / subjects
    precisions = is_compared / np.maximum(variances, rounding)
    centre = (precisions * means).sum(axis=0) / np.maximum(precisions.sum(axis=0), 1e-300)
    squares = (precisions * (means - centre) ** 2).sum(axis=0)
    freedom = np.maximum(is_compared.sum(axis=0) - 1, 1)

    has_no_variance = is_compared & (variances <= rounding)
    highest = means.max(axis=0, where=has_no_variance, initial=-np.inf)
    lowest = means.min(axis=0, where=has_no_variance, initial=np.inf)
    return np.where(highest - lowest > 1e-12, np.inf, squares / freedom)
