"""Large-sample intervals that allow for the balance: Branson, Li and Ding's (5).

They suit any estimate that errs like a difference in means of some values, called its influence.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.asymptotics import ImbalanceDistribution
from rerand.stats.inference.sample import Sample

Variance = Literal["neyman", "ding-feller-miratrix"]

_POINTS = 200
"""The most points that stand for the runs' distribution of imbalance."""


@dataclass(frozen=True)
class SamplingError:
    """The parts of an estimate's variance under no balancing, and what balance does to them."""

    explained: float
    """The part that the covariates explain."""
    residual: float
    heterogeneity: float
    """What Neyman's variance counts, and that of Ding, Feller and Miratrix does not."""
    distribution: ImbalanceDistribution
    """How the explained part is distributed."""

    @classmethod
    def normal(cls, variance: float) -> "SamplingError":
        """An error that takes no credit for the balance."""
        return cls(0, variance, 0, ImbalanceDistribution())

    def variance(self, kind: Variance) -> float:
        without_heterogeneity = self.explained + self.residual
        if kind == "neyman":
            return without_heterogeneity + self.heterogeneity
        return without_heterogeneity

    def r2(self, kind: Variance = "neyman") -> float:
        return self.explained / (self.variance(kind) or 1)

    def half_width(self, tail: float, kind: Variance = "neyman") -> float:
        """The error that is exceeded with the chance `tail`."""
        critical = self.distribution.quantile(1 - tail, self.r2(kind))
        return critical * math.sqrt(self.variance(kind))


UNKNOWN_ERROR = SamplingError.normal(math.inf)
"""For data that cannot tell the variance. It gives an unbounded interval."""


@dataclass(frozen=True)
class Imbalance:
    """What the reference set leaves of the covariates' imbalance, among those analysed."""

    sample: Sample
    spherical: bool = True
    """The design favours no direction, so the distribution of M tells all that matters."""

    @cached_property
    def vectors(self) -> Floats:
        """A row for each run of the reference set, whose squared length is its M."""
        subjects = len(self.sample.y)
        ones_and_covariates = np.column_stack([np.ones(subjects), self.sample.whitened])
        slices = [assignments @ ones_and_covariates for assignments in self.sample.runs()]
        sums = np.vstack(slices)[1:]
        first_arm_sizes = sums[:, :1]
        size_products = first_arm_sizes * (subjects - first_arm_sizes)
        scale = np.sqrt(subjects / np.where(size_products > 0, size_products, np.inf))
        vectors: Floats = sums[:, 1:] * scale
        return vectors

    def error(self, influence: Floats) -> SamplingError:
        """Split the variance of the difference in means of these values."""
        covariates = self.sample.whitened
        assignment = self.sample.assignment
        first = _fit_arm(influence[assignment == 1], covariates[assignment == 1])
        second = _fit_arm(influence[assignment == 0], covariates[assignment == 0])
        total = first.variance + second.variance
        residual = first.residual_variance + second.residual_variance

        has_covariates = covariates.shape[1] > 0
        if not has_covariates or min(first.freedom, second.freedom) < 2 or residual >= total:
            return SamplingError.normal(total)

        slope_gap = float(((first.slopes - second.slopes) ** 2).sum())
        heterogeneity = min(total - residual, slope_gap / len(covariates))
        share = assignment.mean()
        direction = first.slopes * (1 - share) + second.slopes * share
        return SamplingError(
            explained=total - residual - heterogeneity,
            residual=residual,
            heterogeneity=heterogeneity,
            distribution=self._distribution_along(direction),
        )

    def _distribution_along(self, direction: Floats) -> ImbalanceDistribution:
        if self.spherical:
            distances, weights = _thinned((self.vectors**2).sum(axis=1))
            return ImbalanceDistribution.spherical(len(direction), distances, weights)
        squared_length = direction @ direction or 1
        squares, weights = _thinned((self.vectors @ direction) ** 2 / squared_length)
        return ImbalanceDistribution(np.sqrt(squares), weights)


@dataclass(frozen=True)
class _ArmFit:
    """One arm's regression of the influence on the covariates."""

    slopes: Floats
    variance: float
    """The variance of the arm's mean."""
    residual_variance: float
    """The part of that which the covariates do not explain."""
    freedom: int


def _fit_arm(values: Floats, covariates: Floats) -> _ArmFit:
    """The residual variance counts degrees of freedom, or many covariates would inflate R²."""
    size = len(values)
    values = values - values.mean()
    covariates = covariates - covariates.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(covariates, values, rcond=1e-7)
    freedom = size - 1 - int(rank)  # NumPy's rank has 32 bits, which a product would overflow.
    residuals = values - covariates @ slopes
    return _ArmFit(
        slopes=slopes,
        variance=float(values @ values) / (size * max(1, size - 1)),
        residual_variance=float((residuals**2).sum()) / (size * max(1, freedom)),
        freedom=freedom,
    )


def _thinned(values: Floats) -> tuple[Floats, Floats]:
    """The means of equal slices of the sorted values, with their shares."""
    slices = np.array_split(np.sort(values), min(_POINTS, len(values)))
    means = np.array([part.mean() for part in slices])
    counts = np.array([len(part) for part in slices])
    return means, counts / len(values)
