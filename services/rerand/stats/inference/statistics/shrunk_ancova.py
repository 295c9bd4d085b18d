"""Analysis of covariance with shrunk slopes, for trials with few subjects for each covariate.

With y as the outcomes and w as a run's assignment, both centred within strata, the statistic is
wᵀV⁻¹y/√(wᵀV⁻¹w). `shrinkage` chooses V.
"""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats
from rerand.stats.inference.regression import Regressors, RunSplit, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.shrinkage import shares_left

_REAL_TRIAL = slice(0, 1)
_ALL_RUNS = slice(None)


def check_fit(sample: Sample) -> None:
    require_covariates(sample, "shrunk-ancova")


class ShrunkAncova:
    """One pass over the reference set serves every effect, though each effect has its own V."""

    effect = "adjusted-difference"

    def __init__(self, sample: Sample) -> None:
        check_fit(sample)
        self.sample = sample
        self.regressors = Regressors(sample)
        self._responses = self.regressors.split(np.stack([sample.scaled, sample.assignment]))
        slices = list(self.regressors.split_runs(self._responses))
        self._runs = RunSplit(
            explained=np.vstack([runs.explained for runs in slices]),
            residual_squares=np.concatenate([runs.residual_squares for runs in slices]),
            residual_products=np.vstack([runs.residual_products for runs in slices]),
        )

    @property
    def unit(self) -> float:
        return self.sample.unit

    @cached_property
    def estimate(self) -> float:
        """The effect that, taken off the first arm, leaves the statistic at 0."""

        def real_statistic(shift: float) -> float:
            return float(self._statistic(shift, _REAL_TRIAL)[0])

        at_no_effect = real_statistic(0.0)
        if abs(at_no_effect) < 1e-14:
            return 0.0
        far = math.copysign(1 / 64, at_no_effect)
        while real_statistic(far) * at_no_effect > 0:
            far *= 2
        return float(brentq(real_statistic, 0.0, far, xtol=1e-14)) * self.unit

    def values(self, effects: Floats) -> Floats:
        # The bound keeps the square of a shift finite.
        shifts = np.clip(effects, -1e100 * self.unit, 1e100 * self.unit) / self.unit
        columns = [self._statistic(shift, _ALL_RUNS) for shift in shifts]
        return np.column_stack(columns) * self.unit

    def _statistic(self, shift: float, chosen: slice) -> Floats:
        """In these runs, for the scaled outcome with this shift taken off the first arm."""
        less_shift = np.array([1, -shift])
        explained = less_shift @ self._responses.explained
        residuals = less_shift @ self._responses.residuals
        left = shares_left(self.regressors, explained, float(residuals @ residuals))

        runs = self._runs
        run_explained = runs.explained[chosen]
        wy = runs.residual_products[chosen] @ less_shift + run_explained @ (left * explained)
        ww = runs.residual_squares[chosen] + run_explained**2 @ left
        statistic: Floats = wy / np.sqrt(np.where(ww > 0, ww, np.inf))
        return statistic
