"""Logistic regression with a ridge penalty on its slopes, and the scores of arms it leaves out."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from rerand.stats.arrays import Floats
from rerand.stats.inference.arm_scores import ArmScores, diagonal
from rerand.stats.inference.newton import maximize
from rerand.stats.inference.regression import Regressors

_ARM_PENALTY = 1e-4
"""Too small to matter, unless the arm's log odds ratio would be infinite."""


def fit_logistic(regressors: Regressors, penalties: Floats, *in_arms: Floats) -> "LogisticFit":
    """The likeliest fit on the regressors, whose slopes have these penalties, and on some arms."""
    x = np.column_stack([regressors.directions, *in_arms]) if in_arms else regressors.directions
    all_penalties = np.append(penalties, np.full(len(in_arms), _ARM_PENALTY))
    start = np.zeros(len(all_penalties) + len(regressors.stratum_sizes))
    return maximize(lambda values: LogisticFit(regressors, x, all_penalties, values), start)


class LogisticFit:
    """The model at some coefficients: the slopes, and then an intercept for each stratum.

    A stratum with only events, or none, says nothing of the slopes, and is fitted exactly.
    """

    def __init__(
        self, regressors: Regressors, x: Floats, penalties: Floats, coefficients: Floats
    ) -> None:
        self._regressors = regressors
        self._x = x
        self._penalties = penalties
        self._y = regressors.sample.y
        stratum_risks = self._stratum_sums(self._y) / regressors.stratum_sizes
        self._varies = ((stratum_risks > 0) & (stratum_risks < 1))[regressors.strata]

        self.slopes = coefficients[: len(penalties)]
        intercepts = coefficients[len(penalties) :]
        self._log_odds = intercepts[regressors.strata] + x @ self.slopes
        risks = self.risks_if(0.0)
        self.residuals = self._y - risks
        self._weights = risks * (1 - risks)

        each = self._y * self._log_odds - np.logaddexp(0, self._log_odds)
        self.log_likelihood = float(each @ self._varies - penalties @ self.slopes**2 / 2)

    def risks_if(self, added_log_odds: Floats | float) -> Floats:
        return np.where(self._varies, expit(self._log_odds + added_log_odds), self._y)

    def step(self) -> Floats:
        """The intercepts are solved for apart, since there may be many."""
        gradient = self.residuals @ self._centred_x - self._penalties * self.slopes
        slope_step = self._inverse_information @ gradient
        own_steps = self._stratum_sums(self.residuals) / self._stratum_weights
        return np.append(slope_step, own_steps - slope_step @ self._stratum_means)

    def scores(self, assignments: Floats) -> Floats:
        """The standardized score of each of these assignments, as a further covariate."""
        excess = assignments @ self.residuals
        weighted = assignments * self._weights
        first_weights = self._regressors.stratum_sums(weighted)
        own_information = (first_weights * (1 - first_weights / self._stratum_weights)).sum(axis=1)

        shared = weighted @ self._centred_x
        explained = ((shared @ self._inverse_information) * shared).sum(axis=1)
        information = own_information - explained
        scores: Floats = excess / np.sqrt(np.where(information > 1e-12, information, np.inf))
        return scores

    def arm_scores(self, members: Floats) -> ArmScores:
        """The scores of some arms as further covariates. `members` is (runs, arms, subjects)."""
        runs, arms, subjects = members.shape
        weighted = (members * self._weights).reshape(-1, subjects)
        by_stratum = self._regressors.stratum_sums(weighted).reshape(runs, arms, -1)
        by_intercepts = (by_stratum / self._stratum_weights) @ by_stratum.mT
        own_information = diagonal(by_stratum.sum(axis=2)) - by_intercepts

        shared = (weighted @ self._centred_x).reshape(runs, arms, len(self.slopes))
        explained = shared @ self._inverse_information @ shared.mT
        return ArmScores(members @ self.residuals, own_information - explained)

    def contrast_variance(self, by_subject: Floats, by_arm: Floats) -> float:
        """Of a contrast of the mean risks that everyone would have in each arm.

        The arguments are its derivatives: in each subject's log odds, and in the coefficients of
        the arms, which are the last columns.
        """
        by_intercept = self._stratum_sums(by_subject)
        by_slope = by_subject @ self._x
        by_slope[-len(by_arm) :] = by_arm
        by_slope -= self._stratum_means @ by_intercept
        from_slopes = by_slope @ self._inverse_information @ by_slope
        return float(from_slopes + (by_intercept**2 / self._stratum_weights).sum())

    def _stratum_sums(self, values: Floats) -> Floats:
        sums: Floats = self._regressors.stratum_sums(values[None])[0]
        return sums

    @cached_property
    def _stratum_weights(self) -> Floats:
        """Infinite where there is no weight, so that dividing by it gives 0."""
        totals = self._stratum_sums(self._weights)
        return np.where(totals > 0, totals, np.inf)

    @cached_property
    def _stratum_means(self) -> Floats:
        """The weighted means of the columns, with a row for each."""
        sums = self._regressors.stratum_sums(self._x.T * self._weights)
        return sums / self._stratum_weights

    @cached_property
    def _centred_x(self) -> Floats:
        return self._x - self._stratum_means.T[self._regressors.strata]

    @cached_property
    def _inverse_information(self) -> Floats:
        information = (self._centred_x.T * self._weights) @ self._centred_x
        return np.linalg.inv(information + np.diag(self._penalties)).astype(np.float64)
