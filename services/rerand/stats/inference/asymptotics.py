"""The large-sample law of a standardized estimate under balance: √(1 − R²)·ε + R·L.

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
"""Standard deviations, past which nothing is left."""


@dataclass(frozen=True)
class Law:
    """|L| as weighted points. With none, L is standard normal, as with no balancing."""

    points: Floats | None = None
    weights: Floats = field(default_factory=lambda: np.ones(0))

    @classmethod
    def truncated(cls, covariates: int, acceptance: float) -> "Law":
        """One-time rerandomization: L has the density φ(l)·F_{K−1}(a − l²)/p_a."""
        if acceptance >= 1:
            return cls()
        cut = float(chdtri(covariates, 1 - acceptance))
        angles, weights = nodes(96, 0, math.pi / 2)  # which smooths the density's edge
        points = min(math.sqrt(cut), _FAR) * np.sin(angles)
        others = chdtr(covariates - 1, cut - points**2) if covariates > 1 else 1
        weights = weights * np.cos(angles) * np.exp(-(points**2) / 2) * others
        return cls(points, weights / weights.sum())

    @classmethod
    def spherical(cls, covariates: int, distances: Floats, weights: Floats) -> "Law":
        """From a law of M, with the imbalance equally likely in every direction."""
        if covariates == 1:
            return cls(np.sqrt(distances), weights / weights.sum())
        angles, shares = nodes(32, 0, min(math.pi / 2, _FAR / math.sqrt(covariates)))
        joint = np.outer(weights, shares * np.cos(angles) ** (covariates - 2))
        points = np.outer(np.sqrt(distances), np.sin(angles))
        return cls(points.ravel(), joint.ravel() / joint.sum())

    @property
    def variance(self) -> float:
        """ν, the share of the covariates' variance that balancing leaves."""
        return 1.0 if self.points is None else float(self.weights @ self.points**2)

    def below(self, x: float, r2: float) -> float:
        if self.points is None:
            return float(ndtr(x))
        shifts, spread = math.sqrt(r2) * self.points, max(1e-9, math.sqrt(1 - r2))
        return float(self.weights @ (ndtr((x - shifts) / spread) + ndtr((x + shifts) / spread))) / 2

    def quantile(self, chance: float, r2: float) -> float:
        if self.points is None:
            return float(ndtri(chance))
        far = _FAR + float(self.points.max())
        return float(brentq(lambda x: self.below(x, r2) - chance, -far, far, xtol=1e-13))


def nodes(count: int, low: float, high: float) -> tuple[Floats, Floats]:
    """Gauss–Legendre points and weights."""
    points, weights = _legendre(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)
