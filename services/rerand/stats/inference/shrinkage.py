"""How far to shrink a regression's slopes, judged from the outcomes and never from the arms.

The slopes are taken to be normal, with g times the variance of the noise. The outcomes then have
a covariance proportional to V = I + g·XXᵀ, and g is chosen to make them likeliest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats
from rerand.stats.inference.regression import Regressors

LOG_G = np.linspace(np.log(1e-4), np.log(1e6), 47)
"""Where log g is sought. Even at the least, the covariates break the ties of a binary outcome."""
WIDEST_PRIOR = 2.5
"""The most standard deviation of a log odds or log hazard ratio, for 1 SD of a covariate."""


@dataclass(frozen=True)
class Shrinkage:
    g: float
    left: Floats
    """V⁻¹ along each direction of the covariates: the share that the shrunk fit leaves there."""
    noise: float
    """The variance of the noise."""


def choose_shrinkage(regressors: Regressors, explained: Floats, residuals: Floats) -> Shrinkage:
    """For one outcome, split as `Regressors.split` does."""
    freedom = max(1, regressors.centred_freedom)
    squares = explained**2
    residual_squares = float(residuals @ residuals)

    def left(log_g: Floats | float) -> Floats:
        shares: Floats = 1 / (1 + np.multiply.outer(np.exp(log_g), regressors.spreads))
        return shares

    def slope(log_g: float) -> float:
        """The derivative of the deviance."""
        shares = left(log_g)
        lowering = (shares * (1 - shares)) @ squares / (residual_squares + shares @ squares)
        return float((1 - shares).sum() - freedom * lowering)

    log_g = LOG_G[0]
    if squares.any():
        on_grid = left(LOG_G)
        log_determinants = -np.log(on_grid).sum(axis=1)
        deviances = log_determinants + freedom * np.log(residual_squares + on_grid @ squares)
        log_g = _least(deviances, slope)
    shares = left(log_g)
    noise = (residual_squares + float(shares @ squares)) / freedom
    return Shrinkage(float(np.exp(log_g)), shares, noise)


def _least(deviances: Floats, slope: Callable[[float], float]) -> float:
    """The deviance may have two minima, so the grid finds the lower before it is refined."""
    as_good_as_best = deviances <= deviances.min() + 1e-9
    best = int(as_good_as_best.argmax())
    below = LOG_G[max(0, best - 1)]
    above = LOG_G[min(len(LOG_G) - 1, best + 1)]
    if slope(below) < -1e-12 and slope(above) > 1e-12:
        return float(brentq(slope, below, above, xtol=1e-12))
    return float(LOG_G[best])


def ridge_penalties(regressors: Regressors, excess_events: Floats) -> Floats:
    """For a logistic or Cox model: the precision of each direction's slope before the data.

    Such a model's slopes are about a linear model's over the variance of the noise. So the g that
    suits a linear model of each subject's observed less expected events gives their variance too.
    """
    split = regressors.split(excess_events[None])
    shrinkage = choose_shrinkage(regressors, split.explained[0], split.residuals[0])
    weakest = 1 / (WIDEST_PRIOR**2 * len(excess_events))
    return max(weakest, shrinkage.noise / shrinkage.g) / regressors.spreads
