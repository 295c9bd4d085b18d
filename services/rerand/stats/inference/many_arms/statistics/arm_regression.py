"""The arms' coefficients in a regression with common slopes, for many runs at once.

The arms' indicators and the response are each regressed on the strata and the covariates. The
coefficients are then those of one residual on the others (Frisch, Waugh and Lovell).
"""

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.regression import Regressors, Split


class ArmInformation:
    """Each run's matrix of information about the arms' effects, and its generalized inverse.

    No origin is fixed, so it is always singular. An empty arm makes it more so.
    """

    def __init__(self, matrices: Floats, rounding: float) -> None:
        sizes, directions = np.linalg.eigh(matrices)
        is_known = sizes > rounding
        reciprocals = is_known / np.where(is_known, sizes, 1)
        self.inverse: Floats = (directions * reciprocals[:, None]) @ directions.mT
        self.rank = is_known.sum(axis=1)
        """For each run, the number of independent contrasts that can be estimated."""
        self._unknown = directions * ~is_known[:, None]

    def can_estimate(self, weights: Floats) -> NDArray[np.bool_]:
        """For each run, whether it tells the value of this contrast."""
        unknown_part = np.abs(weights @ self._unknown).max(axis=1)
        is_known: NDArray[np.bool_] = unknown_part < 1e-6 * np.abs(weights).max()
        return is_known

    def variance(self, weights: Floats) -> Floats:
        """For each run, of this contrast's estimate, if the noise has a variance of 1."""
        variances: Floats = self.inverse @ weights @ weights
        return variances

    def quadratic_form(self, scores: Floats) -> Floats:
        """For each run, UᵀI⁻U, from its score for each arm."""
        forms: Floats = np.einsum("rj,rjk,rk->r", scores, self.inverse, scores)
        return forms


class ArmRegression:
    """Some runs' indicators, split by the regressors.

    `left` is the share of each direction of the covariates that a shrunk fit leaves.
    """

    def __init__(self, regressors: Regressors, in_arms: Floats, left: Floats | float = 0.0) -> None:
        runs, arm_count, subjects = in_arms.shape
        self._regressors = regressors
        self.in_arms = in_arms
        self._rows = in_arms.reshape(-1, subjects)
        self._left = left

        counts = regressors.stratum_sums(self._rows).reshape(runs, arm_count, -1)
        self.sizes: Floats = counts.sum(axis=2)
        self._stratum_shares = counts / regressors.stratum_sizes
        self.explained = self.arm_sums(regressors.directions)
        """(runs, arms, directions)."""

        own = self.sizes[:, None] * np.eye(arm_count)
        self.centred_products: Floats = own - self._stratum_shares @ counts.mT
        """(runs, arms, arms), of the indicators less their strata's means."""
        by_covariates = (self.explained * (1 - left)) @ self.explained.mT
        self.information = ArmInformation(self.centred_products - by_covariates, 1e-12 * subjects)

    def scores(self, responses: Split) -> Floats:
        """(runs, arms, responses): each arm's sum of the residuals of a fit without the arms."""
        unfitted = (self.explained * self._left) @ responses.explained.T
        scores: Floats = self.arm_sums(responses.residuals.T) + unfitted
        return scores

    def coefficients(self, responses: Split) -> Floats:
        """(runs, arms, responses)."""
        return self.information.inverse @ self.scores(responses)

    def residuals(self, responses: Split, coefficients: Floats) -> Floats:
        """(runs, responses, subjects), of the unshrunk fit with the arms."""
        regressors = self._regressors
        by_response = coefficients.mT
        slopes = by_response @ self.explained
        stratum_means = by_response @ self._stratum_shares

        residuals: Floats = slopes @ regressors.directions.T
        residuals += responses.residuals
        residuals -= by_response @ self.in_arms
        if len(regressors.stratum_sizes) > 1:
            stratum_means = stratum_means.take(regressors.strata, axis=2)
        residuals += stratum_means
        return residuals

    def arm_sums(self, columns: Floats) -> Floats:
        """(runs, arms, columns), from a row for each subject."""
        runs, arm_count, _ = self.in_arms.shape
        return (self._rows @ columns).reshape(runs, arm_count, columns.shape[1])
