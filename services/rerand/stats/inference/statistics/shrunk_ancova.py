"""Analysis of covariance with shrunk slopes, for trials with few subjects for each covariate.

With y as the outcomes and w as a run's assignment, both centred within strata, the statistic is
wᵀV⁻¹y/√(wᵀV⁻¹w). `shrinkage` chooses V.
"""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats
from rerand.stats.inference.measure import AdjustedMeans
from rerand.stats.inference.regression import Regressors, RunSplit, Split, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.shrinkage import Shrinkage, choose_shrinkage

_REAL_TRIAL = slice(0, 1)
_ALL_RUNS = slice(None)


class ShrunkScore:
    """One pass over the reference set serves every effect, though each effect has its own V.

    The responses are the scaled outcome, and how it changes with the effect that is taken off.
    """

    def __init__(self, regressors: Regressors, responses: Split, runs: RunSplit) -> None:
        self.regressors = regressors
        self._responses = responses
        self._runs = runs

    @property
    def unit(self) -> float:
        return self.regressors.sample.unit

    def values(self, effects: Floats) -> Floats:
        # The bound keeps the square of a shift finite.
        shifts = np.clip(effects, -1e100 * self.unit, 1e100 * self.unit) / self.unit
        columns = [self._statistic(shift, _ALL_RUNS) for shift in shifts]
        return np.column_stack(columns) * self.unit

    def _statistic(self, shift: float, chosen: slice) -> Floats:
        """In these runs, for the scaled outcome with this shift taken off the first arm."""
        less_shift = np.array([1, -shift])
        shrinkage = self._shrinkage(shift)
        explained_left = shrinkage.left * (less_shift @ self._responses.explained)
        runs = self._runs
        excess = runs.residual_products[chosen] @ less_shift
        excess += runs.explained[chosen] @ explained_left
        information = self._information(shrinkage, chosen)
        statistic: Floats = excess / np.sqrt(np.where(information > 0, information, np.inf))
        return statistic

    def _shrinkage(self, shift: float) -> Shrinkage:
        less_shift = np.array([1, -shift])
        explained = less_shift @ self._responses.explained
        residuals = less_shift @ self._responses.residuals
        return choose_shrinkage(self.regressors, explained, residuals)

    def _information(self, shrinkage: Shrinkage, chosen: slice) -> Floats:
        """wᵀV⁻¹w in these runs."""
        runs = self._runs
        return runs.residual_squares[chosen] + runs.explained[chosen] ** 2 @ shrinkage.left


class ShrunkAncova(ShrunkScore):
    """Of two arms."""

    effect = "adjusted-difference"

    def __init__(self, sample: Sample) -> None:
        require_covariates(sample, "shrunk-ancova")
        self.sample = sample
        regressors = Regressors(sample)
        responses = regressors.split(np.stack([sample.scaled, sample.assignment]))
        slices = list(regressors.split_runs(sample, responses))
        runs = RunSplit(
            explained=np.vstack([runs.explained for runs in slices]),
            residual_squares=np.concatenate([runs.residual_squares for runs in slices]),
            residual_products=np.vstack([runs.residual_products for runs in slices]),
        )
        super().__init__(regressors, responses, runs)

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

    @property
    def adjusted_means(self) -> AdjustedMeans:
        at_estimate = self._shrinkage(self.estimate / self.unit)
        (information,) = self._information(at_estimate, _REAL_TRIAL)
        variance = at_estimate.noise / information if information else math.inf
        return AdjustedMeans(
            means=self.sample.means_apart_by(self.estimate),
            variance=variance * self.unit**2,
            pooled=True,
            expected_spread=math.sqrt(self._shrinkage(0.0).noise) * self.unit,
        )
