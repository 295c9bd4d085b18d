"""The large-sample distribution of a standardized estimate under balance: √(1 − R²)·ε + R·L.

ε is standard normal, and L is the imbalance along the direction that predicts the outcome
(Branson, Li and Ding, (2) and (4)). Everything here is quadrature, and so the same each time.
"""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtr, chdtri, ndtr, ndtri

from rerand.stats.arrays import Floats

_FAR = 9.0
"""A normal distribution has nothing that matters past this many standard deviations."""


@dataclass(frozen=True)
class ImbalanceDistribution:
    """|L| as weighted points. With no points, L is standard normal, as with no balancing."""

    points: Floats | None = None
    weights: Floats = field(default_factory=lambda: np.ones(0))

    @classmethod
    def truncated(cls, covariates: int, acceptance: float) -> "ImbalanceDistribution":
        """For one-time rerandomization, where L has the density φ(l)·F_{K−1}(a − l²)/p_a."""
        if acceptance >= 1:
            return cls()
        threshold = float(chdtri(covariates, 1 - acceptance))

        # Integrating over an angle smooths the density's edge.
        angles, weights = gauss_legendre(96, 0, math.pi / 2)
        points = min(math.sqrt(threshold), _FAR) * np.sin(angles)
        weights = weights * np.cos(angles) * np.exp(-(points**2) / 2)
        if covariates > 1:
            weights = weights * chdtr(covariates - 1, threshold - points**2)
        return cls(points, weights / weights.sum())

    @classmethod
    def spherical(
        cls, covariates: int, distances: Floats, weights: Floats
    ) -> "ImbalanceDistribution":
        """From weighted values of M, with the imbalance equally likely in every direction."""
        if covariates == 1:
            return cls(np.sqrt(distances), weights / weights.sum())
        widest_angle = min(math.pi / 2, _FAR / math.sqrt(covariates))
        angles, angle_weights = gauss_legendre(32, 0, widest_angle)
        joint = np.outer(weights, angle_weights * np.cos(angles) ** (covariates - 2))
        points = np.outer(np.sqrt(distances), np.sin(angles))
        return cls(points.ravel(), joint.ravel() / joint.sum())

    @property
    def variance(self) -> float:
        """ν, the share of the covariates' variance that balancing leaves."""
        if self.points is None:
            return 1.0
        return float(self.weights @ self.points**2)

    def cdf(self, x: float, r2: float) -> float:
        """The chance that √(1 − R²)·ε + R·L is below x."""
        if self.points is None:
            return float(ndtr(x))
        shifts = math.sqrt(r2) * self.points
        spread = max(1e-9, math.sqrt(1 - r2))
        both_signs = ndtr((x - shifts) / spread) + ndtr((x + shifts) / spread)
        return float(self.weights @ both_signs) / 2

    def quantile(self, chance: float, r2: float) -> float:
        """The inverse of `cdf`."""
        if self.points is None:
            return float(ndtri(chance))
        far = _FAR + float(self.points.max())
        return float(brentq(lambda x: self.cdf(x, r2) - chance, -far, far, xtol=1e-13))


def gauss_legendre(count: int, low: float, high: float) -> tuple[Floats, Floats]:
    """Points and weights for integrating from `low` to `high`."""
    points, weights = _unit_gauss_legendre(count)
    width = high - low
    return low + width * (points + 1) / 2, weights * width / 2


@cache
def _unit_gauss_legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)
