"""How far to shrink a regression's slopes, judged from the outcomes and never from the arms.

The slopes are taken to be normal, with g times the variance of the noise. The outcomes then have
a covariance proportional to V = I + g·XXᵀ, and g is chosen to make them likeliest.
"""

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats
from rerand.stats.inference.regression import Regressors

_LOG_RATIOS = np.linspace(np.log(1e-4), np.log(1e6), 47)
"""Where log g is sought. Even at the least, the covariates break the ties of a binary outcome."""


def shares_left(regressors: Regressors, explained: Floats, residual_squares: float) -> Floats:
    """V⁻¹ along each direction of the covariates: the share that the shrunk fit leaves there.

    The outcome is given by its coordinates in those directions, and its residual sum of squares.
    """
    spreads = regressors.spreads
    freedom = regressors.centred_freedom
    squares = explained**2

    def left(log_ratios: Floats | float) -> Floats:
        shares: Floats = 1 / (1 + np.multiply.outer(np.exp(log_ratios), spreads))
        return shares

    def slope(log_ratio: float) -> float:
        """The derivative of the deviance in log g."""
        shares = left(log_ratio)
        unexplained = residual_squares + shares @ squares
        lowering = (shares * (1 - shares)) @ squares / unexplained
        return float((1 - shares).sum() - freedom * lowering)

    if not squares.any():
        return left(_LOG_RATIOS[0])

    # The deviance may have two minima, so a grid finds the lower before it is refined.
    on_grid = left(_LOG_RATIOS)
    deviances = freedom * np.log(residual_squares + on_grid @ squares) - np.log(on_grid).sum(axis=1)
    as_good_as_best = deviances <= deviances.min() + 1e-9
    best = int(as_good_as_best.argmax())
    below = _LOG_RATIOS[max(0, best - 1)]
    above = _LOG_RATIOS[min(len(_LOG_RATIOS) - 1, best + 1)]
    if slope(below) < -1e-12 and slope(above) > 1e-12:
        return left(brentq(slope, below, above, xtol=1e-12))
    return left(_LOG_RATIOS[best])
