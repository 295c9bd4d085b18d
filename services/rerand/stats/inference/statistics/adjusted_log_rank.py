"""The covariate-adjusted log-rank statistic of Ye, Shao and Yi (2024), stratified if asked.

Each subject's part O of the log-rank sum is regressed on the covariates within each arm. The sum
and its variance then lose what the covariates explain. Its hazard ratio is the marginal one.
"""

import math
from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.event_times import EventTimes
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.scores import ScoredEffect

_LEAST_VARIANCE_LEFT = 0.05
"""Overfitted slopes could claim more than all the variance. They may leave no less than this."""
_LEAST_SPREAD = 1e-10
"""An arm whose covariates vary less than this in some direction gets no slope along it."""


def check_fit(sample: Sample) -> None:
    """Refuse a sample in which an arm has too few outcomes for its regression."""
    require_covariates(sample, "adjusted-log-rank")
    check_slopes(Regressors(sample).rank, fewest=int(sample.arm_sizes.min()))


def check_slopes(rank: int, fewest: int) -> None:
    """`fewest` is the number of outcomes in the smallest arm."""
    if rank and fewest < rank + 2:
        raise ValueError(
            f"The adjusted-log-rank statistic fits {rank} slopes in each arm, and so needs "
            f"{rank + 2} outcomes in each. One arm has {fewest}. Use the cox statistic"
        )


class AdjustedLogRank:
    """Observed less expected events in the first arm, adjusted, over the root of their variance."""

    effect = "hazard-ratio"
    unit = 1.0

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.times = EventTimes(sample, stratified=True)
        check_fit(sample)
        self.regressors = Regressors(sample)

        # The covariates' covariance within strata, pooled by size, along their directions.
        sizes = self.regressors.stratum_sizes
        weights = (sizes / np.maximum(sizes - 1, 1))[self.regressors.strata] / sizes.sum()
        x = self.regressors.directions
        self._covariance = (x.T * weights) @ x

    @cached_property
    def hazard_ratio(self) -> ScoredEffect:
        real = self.sample.assignment[None].astype(np.float64)

        def score(log_ratio: float) -> float:
            return float(self._statistic(real, log_ratio)[0])

        return ScoredEffect(score, is_ratio=True)

    @property
    def estimate(self) -> float:
        return self.hazard_ratio.estimate

    def values(self, effects: Floats) -> Floats:
        """One column, for no effect. A hazard ratio cannot be taken off the times."""
        depth = 4 + self.regressors.rank
        slices = [self._statistic(runs, 0.0) for runs in self.sample.runs(depth)]
        return np.concatenate(slices)[:, None]

    def _statistic(self, assignments: Floats, log_ratio: float) -> Floats:
        """In each of these runs, if the first arm's hazard were this much higher."""
        times = self.times
        ratio = math.exp(log_ratio)
        first_at_risk = times.at_risk_sums(assignments)
        total_hazard = ratio * first_at_risk + (times.at_risk - first_at_risk)
        first_share = ratio * first_at_risk / total_hazard
        second_share = (times.at_risk - first_at_risk) / total_hazard
        baseline = times.event_counts / total_hazard

        # O weighs a subject's observed less expected events by the other arm's share.
        first_o = assignments * self._weighted_excess(second_share, ratio * baseline)
        second_o = (1 - assignments) * self._weighted_excess(first_share, baseline)
        excess = first_o.sum(axis=1) - second_o.sum(axis=1)
        variance = (first_share * second_share) @ (times.event_counts * times.tie_corrections)

        # The covariates are centred, so the second arm's sum is minus the first arm's.
        first_slopes = _slopes_in_arm(self.regressors, assignments, first_o)
        slopes = first_slopes + _slopes_in_arm(self.regressors, 1 - assignments, second_o)
        imbalance = assignments @ self.regressors.directions
        adjusted_excess = excess - (imbalance * slopes).sum(axis=1)

        share = assignments.mean(axis=1)
        fitted_variance = ((slopes @ self._covariance) * slopes).sum(axis=1)
        explained = len(self.sample.y) * share * (1 - share) * fitted_variance
        statistic: Floats = adjusted_excess / np.sqrt(variance_left(variance, explained))
        return statistic

    def _weighted_excess(self, weights: Floats, hazards: Floats) -> Floats:
        """Each subject's observed less expected events, with these weights on the event times."""
        return self.times.at_own_event(weights) - self.times.up_to_own_time(weights * hazards)


def variance_left(variance: Floats, explained: Floats) -> Floats:
    """What the covariates leave. With no variance it is infinite, so that the statistic is 0."""
    left = np.maximum(variance - explained, _LEAST_VARIANCE_LEFT * variance)
    return np.where(variance > 0, left, np.inf)


def _slopes_in_arm(regressors: Regressors, in_arm: Floats, o: Floats) -> Floats:
    """In each run, the regression of O on the covariates within the strata of one arm."""
    runs, subjects = in_arm.shape
    if not regressors.rank:
        return np.zeros((runs, 0))
    x = regressors.directions
    x_in_arm = in_arm[:, None] * x.T
    stratum_sums = regressors.stratum_sums(x_in_arm.reshape(-1, subjects))
    stratum_sums = stratum_sums.reshape(runs, regressors.rank, -1)
    stratum_means = stratum_sums / np.maximum(1, regressors.stratum_sums(in_arm))[:, None]

    scatter = x_in_arm @ x - stratum_means @ stratum_sums.mT
    products = o @ x - np.einsum("rcs,rs->rc", stratum_means, regressors.stratum_sums(o))
    return solved_slopes(scatter, products)


def solved_slopes(scatter: Floats, products: Floats) -> Floats:
    """From the covariates' centred products with each other, and with the response."""
    spreads, axes = np.linalg.eigh(scatter)
    along_axes = np.einsum("...ca,...c->...a", axes, products)
    along_axes /= np.where(spreads > _LEAST_SPREAD, spreads, np.inf)
    slopes: Floats = np.einsum("...ca,...a->...c", axes, along_axes)
    return slopes
