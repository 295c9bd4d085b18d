"""The score test of the arm in a logistic regression, with the covariates' slopes shrunk.

The test's model is fitted once, without the arms, so every run is judged against the same fit.
The risks come from a second fit, with the arms, averaged over everyone (standardization).
"""

from functools import cached_property

import numpy as np
from scipy.special import expit

from rerand.stats.arrays import Floats
from rerand.stats.inference.measure import AdjustedMeans
from rerand.stats.inference.newton import maximize
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.shrinkage import ridge_penalties

_ARM_PENALTY = 1e-4
"""Too small to matter, unless the arm's log odds ratio would be infinite."""


class LogisticScore:
    """Observed less expected events in the first arm, over the root of their information."""

    effect = "risk-difference"
    unit = 1.0

    def __init__(self, sample: Sample) -> None:
        require_covariates(sample, "logistic")
        if not sample.is_binary:
            raise ValueError("The logistic statistic needs outcomes of 0 or 1")
        self.sample = sample
        self.regressors = Regressors(sample)
        self.penalties = ridge_penalties(self.regressors, sample.y)

    @property
    def estimate(self) -> float:
        second, first = self.adjusted_means.means
        return float(first - second)

    def values(self, effects: Floats) -> Floats:
        """One column, for no effect. A difference in risks cannot be taken off 0 or 1."""
        fit = self._fit(self.regressors.directions, self.penalties)
        slices = [fit.scores(assignments) for assignments in self.sample.runs(depth=2)]
        return np.concatenate(slices)[:, None]

    @cached_property
    def adjusted_means(self) -> AdjustedMeans:
        sample = self.sample
        assignment = sample.assignment.astype(np.float64)
        x = np.column_stack([self.regressors.directions, assignment])
        fit = self._fit(x, np.append(self.penalties, _ARM_PENALTY))
        log_odds_ratio = fit.slopes[-1]
        in_second = fit.risks_if(-assignment * log_odds_ratio)
        in_first = fit.risks_if((1 - assignment) * log_odds_ratio)

        # The difference errs with the arm's coefficient, and with who happened to enroll.
        subjects = len(assignment)
        weights = (in_first * (1 - in_first), in_second * (1 - in_second))
        variance = fit.contrast_variance(*weights) + (in_first - in_second).var() / subjects
        means = np.array([in_second.mean(), in_first.mean()])
        return AdjustedMeans(means, float(variance), pooled=False)

    def _fit(self, x: Floats, penalties: Floats) -> "_LogisticFit":
        start = np.zeros(len(penalties) + len(self.regressors.stratum_sizes))
        return maximize(lambda values: _LogisticFit(self.regressors, x, penalties, values), start)


class _LogisticFit:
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
        self._residuals = self._y - risks
        self._weights = risks * (1 - risks)

        each = self._y * self._log_odds - np.logaddexp(0, self._log_odds)
        self.log_likelihood = float(each @ self._varies - penalties @ self.slopes**2 / 2)

    def risks_if(self, added_log_odds: Floats | float) -> Floats:
        return np.where(self._varies, expit(self._log_odds + added_log_odds), self._y)

    def step(self) -> Floats:
        """The intercepts are solved for apart, since there may be many."""
        gradient = self._residuals @ self._centred_x - self._penalties * self.slopes
        slope_step = self._inverse_information @ gradient
        own_steps = self._stratum_sums(self._residuals) / self._stratum_weights
        return np.append(slope_step, own_steps - slope_step @ self._stratum_means)

    def scores(self, assignments: Floats) -> Floats:
        """The standardized score of each of these assignments, as a further covariate."""
        excess = assignments @ self._residuals
        weighted = assignments * self._weights
        first_weights = self._regressors.stratum_sums(weighted)
        own_information = (first_weights * (1 - first_weights / self._stratum_weights)).sum(axis=1)

        shared = weighted @ self._centred_x
        explained = ((shared @ self._inverse_information) * shared).sum(axis=1)
        information = own_information - explained
        scores: Floats = excess / np.sqrt(np.where(information > 1e-12, information, np.inf))
        return scores

    def contrast_variance(self, first_weights: Floats, second_weights: Floats) -> float:
        """Of the mean risk with everyone in the first arm less that in the second.

        The arm is the last column. The weights are the risks' derivatives in the log odds.
        """
        subjects = len(self._y)
        change = (first_weights - second_weights) / subjects
        by_intercept = self._stratum_sums(change)
        by_slope = change @ self._x
        by_slope[-1] = first_weights.mean()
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
