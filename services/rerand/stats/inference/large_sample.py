"""Large-sample intervals that know the balance: Branson, Li and Ding's (5).

Any estimate that errs like a difference in means of some values, its influence, can use them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.asymptotics import Law
from rerand.stats.inference.sample import Sample

Variance = Literal["neyman", "ding-feller-miratrix"]

_POINTS = 200


@dataclass(frozen=True)
class Error:
    """The parts of an estimate's variance under no balancing, and the law of the first."""

    explained: float
    residual: float
    heterogeneity: float
    """What Neyman's variance counts, and that of Ding, Feller and Miratrix does not."""
    law: Law

    def variance(self, kind: Variance) -> float:
        return self.explained + self.residual + self.heterogeneity * (kind == "neyman")

    def r2(self, kind: Variance = "neyman") -> float:
        return self.explained / (self.variance(kind) or 1)

    def reach(self, tail: float, kind: Variance = "neyman") -> float:
        return self.law.quantile(1 - tail, self.r2(kind)) * math.sqrt(self.variance(kind))


@dataclass(frozen=True)
class Imbalance:
    """What the reference set leaves of the covariates' imbalance, among those analysed."""

    sample: Sample
    spherical: bool = True
    """The design favours no direction, so that the law of M says it all."""

    @cached_property
    def vectors(self) -> Floats:
        """A row for each run, whose squared length is its M."""
        x, size = self.sample.whitened, len(self.sample.y)
        rows = np.column_stack([np.ones(size), x])
        sums = np.vstack([arms @ rows for arms in self.sample.runs()])[1:]
        pairs = sums[:, :1] * (size - sums[:, :1])
        result: Floats = sums[:, 1:] * np.sqrt(size / np.where(pairs > 0, pairs, np.inf))
        return result

    def error(self, influence: Floats) -> Error:
        """Residual variances count degrees of freedom, or many covariates would inflate R²."""
        x, real = self.sample.whitened, self.sample.real
        total = residual = 0.0
        slopes, fits = [], x.shape[1] > 0
        for arm in (1, 0):
            u, own = influence[real == arm], x[real == arm]
            u, own = u - u.mean(), own - own.mean(axis=0)
            slope, _, rank, _ = np.linalg.lstsq(own, u, rcond=1e-7)
            total += float(u @ u) / (len(u) * max(1, len(u) - 1))
            freedom = len(u) - 1 - int(rank)  # NumPy's rank has 32 bits, which a product overflows
            residual += float(((u - own @ slope) ** 2).sum()) / (len(u) * max(1, freedom))
            fits &= freedom >= 2
            slopes.append(slope)
        if not fits or residual >= total:
            return Error(0, total, 0, Law())
        heterogeneity = min(total - residual, float(((slopes[0] - slopes[1]) ** 2).sum()) / len(x))
        direction = slopes[0] * (1 - real.mean()) + slopes[1] * real.mean()
        return Error(
            total - residual - heterogeneity, residual, heterogeneity, self._law(direction)
        )

    def _law(self, direction: Floats) -> Law:
        if self.spherical:
            return Law.spherical(len(direction), *_thinned((self.vectors**2).sum(axis=1)))
        squares, weights = _thinned((self.vectors @ direction) ** 2 / (direction @ direction or 1))
        return Law(np.sqrt(squares), weights)


def _thinned(values: Floats) -> tuple[Floats, Floats]:
    """The means of equal slices of the sorted values, with their shares."""
    parts = np.array_split(np.sort(values), min(_POINTS, len(values)))
    return np.array([part.mean() for part in parts]), np.array([*map(len, parts)]) / len(values)
