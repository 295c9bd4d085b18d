"""The score test of the arm in a logistic regression, with the covariates' slopes shrunk.

The test's model is fitted once, without the arms, so every run is judged against the same fit.
The risks come from a second fit, with the arms, averaged over everyone (standardization).
"""

from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.logistic_model import fit_logistic
from rerand.stats.inference.measure import AdjustedMeans
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.shrinkage import ridge_penalties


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
        fit = fit_logistic(self.regressors, self.penalties)
        slices = [fit.scores(assignments) for assignments in self.sample.runs(depth=2)]
        return np.concatenate(slices)[:, None]

    @cached_property
    def adjusted_means(self) -> AdjustedMeans:
        sample = self.sample
        assignment = sample.assignment.astype(np.float64)
        fit = fit_logistic(self.regressors, self.penalties, assignment)
        log_odds_ratio = fit.slopes[-1]
        in_second = fit.risks_if(-assignment * log_odds_ratio)
        in_first = fit.risks_if((1 - assignment) * log_odds_ratio)

        # The difference errs with the arm's coefficient, and with who happened to enroll.
        subjects = len(assignment)
        first_weights = in_first * (1 - in_first)
        by_subject = (first_weights - in_second * (1 - in_second)) / subjects
        from_fit = fit.contrast_variance(by_subject, by_arm=first_weights.mean(keepdims=True))
        variance = from_fit + (in_first - in_second).var() / subjects
        means = np.array([in_second.mean(), in_first.mean()])
        return AdjustedMeans(means, float(variance), pooled=False)
