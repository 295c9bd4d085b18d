"""Shrunk slopes for many trials at once. `inference.shrinkage` explains them."""

from collections.abc import Callable

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.shrinkage import LOG_G, WIDEST_PRIOR
from rerand.stats.planning.forecasting.bulk.trials import Baseline, over_root, squared_lengths

ExcessEvents = Callable[[Floats], tuple[Floats, Floats]]
"""From linear predictors to each subject's observed less expected events, and their variance."""

_STEPS_WITH_NEW_CURVATURE = 3
_LONGEST_STEP = 4.0
"""In any subject's log odds or log hazard. Newton's first steps may overshoot."""


class Shrinkages:
    """The likeliest g for each row of some outcomes."""

    def __init__(self, baseline: Baseline, y: Floats) -> None:
        self._baseline = baseline
        self._y = baseline.centre(y)
        self._explained = self._y @ baseline.directions
        _, spreads = baseline.decomposition
        freedom = max(1, baseline.centred_freedom)

        # These have a row for each g, or a column where the rows are trials.
        inflations = 1 + np.exp(LOG_G)[:, None] * spreads
        fitted_shares = 1 - 1 / inflations
        unexplained = squared_lengths(self._y) - self._explained**2 @ fitted_shares.T
        unexplained = np.maximum(unexplained, 1e-300)
        best = (freedom * np.log(unexplained) + np.log(inflations).sum(axis=1)).argmin(axis=1)

        self._fitted_shares = fitted_shares[best]
        noise = unexplained[np.arange(len(y)), best] / freedom
        weakest = 1 / (WIDEST_PRIOR**2 * y.shape[1])
        self._penalties = np.maximum(weakest, noise / np.exp(LOG_G[best]))[:, None] / spreads

    def residuals(self) -> Floats:
        """V⁻¹y."""
        return self._less_fit(self._y, self._explained)

    def residuals_of(self, rows: Floats) -> Floats:
        """V⁻¹ times each of these rows, with the V of the trial in that row."""
        centred = self._baseline.centre(rows)
        return self._less_fit(centred, centred @ self._baseline.directions)

    @property
    def mean_fitted_shares(self) -> Floats:
        """For each of the covariates' directions, how much of it the trials' fits take."""
        shares: Floats = self._fitted_shares.mean(axis=0)
        return shares

    def standardized_sums(self, residuals: Floats, assignments: Floats) -> Floats:
        """Each trial's residuals, summed over each run's first arm, over √(wᵀV⁻¹w)."""
        arms = self._baseline.centre(assignments)
        explained = arms @ self._baseline.directions
        variances = squared_lengths(arms).T - self._fitted_shares @ (explained**2).T
        return over_root(residuals @ arms.T, variances)

    def model_residuals(self, excess_events: ExcessEvents, steps: int) -> Floats:
        """Observed less expected events, after so many of Newton's steps in each trial."""
        x = self._baseline.directions
        rank = x.shape[1]
        slopes = np.zeros(self._penalties.shape)
        residuals, weights = excess_events(np.zeros(self._y.shape))
        if not rank:
            return residuals

        for step in range(steps):
            if step < _STEPS_WITH_NEW_CURVATURE:
                inverse = np.linalg.inv(self._curvature(weights))
            gradient = residuals @ x - self._penalties * slopes
            change = (inverse @ gradient[:, :, None])[:, :, 0]
            longest = np.abs(change @ x.T).max(axis=1, keepdims=True)
            slopes += change / np.maximum(1, longest / _LONGEST_STEP)
            residuals, weights = excess_events(slopes @ x.T)
        return residuals

    def _less_fit(self, centred: Floats, explained: Floats) -> Floats:
        fitted: Floats = (self._fitted_shares * explained) @ self._baseline.directions.T
        return centred - fitted

    def _curvature(self, weights: Floats) -> Floats:
        """For each trial, the covariates' weighted scatter about their mean, plus the penalties."""
        x = self._baseline.directions
        sums = weights @ x
        means = sums / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        scatter = np.stack([weights @ (x * column[:, None]) for column in x.T], axis=1)
        penalties = self._penalties[:, None] * np.eye(x.shape[1])
        curvature: Floats = scatter - sums[:, :, None] * means[:, None] + penalties
        return curvature
