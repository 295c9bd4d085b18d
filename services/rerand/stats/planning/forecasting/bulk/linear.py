"""The statistics whose numerator is a sum of outcomes, or of residuals, over one arm."""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk.shrinking import Shrinkages
from rerand.stats.planning.forecasting.bulk.trials import (
    ManyTrials,
    over_root,
    squared_lengths,
    unit_rows,
)


def difference(trials: ManyTrials) -> Floats:
    first, second = _mean_weights(trials.assignments)
    return _scaled(trials.y) @ (first - second).T


def studentized(trials: ManyTrials) -> Floats:
    """With strata or pairs, it pools the variances where the real one keeps them apart."""
    baseline = trials.baseline
    groups = baseline.strata if baseline.pairs is None else baseline.pairs
    if groups is not None:
        return ancova(replace(trials, baseline=baseline.only(groups)))

    y = _scaled(trials.y)
    squares = y * y
    means = []
    variance = trials.zeros()
    for weights in _mean_weights(trials.assignments):
        mean = y @ weights.T
        freedom = np.maximum(1, np.count_nonzero(weights, axis=1) - 1)
        variance += (squares @ weights.T - mean * mean) / freedom
        means.append(mean)
    return over_root(means[0] - means[1], variance)


def rank(trials: ManyTrials) -> Floats:
    ranks = rankdata(trials.y, axis=1)
    return ancova(replace(trials, y=ranks, baseline=trials.baseline.only(None)))


def ancova(trials: ManyTrials) -> Floats:
    """The partial correlation of outcome and arm, with which the arm's t rises."""
    baseline = trials.baseline
    if baseline.centred_freedom - baseline.rank < 2:
        return trials.zeros()
    y = baseline.residuals(_scaled(trials.y))
    arms = baseline.residuals(trials.assignments)
    return y @ over_root(arms, squared_lengths(arms)).T


def shrunk_ancova(trials: ManyTrials) -> Floats:
    """Each trial's g is the best on a grid, where the real one refines it."""
    y = _scaled(trials.y)
    shrinkages = Shrinkages(trials.baseline, y)
    return shrinkages.standardized_sums(shrinkages.residuals(), trials.assignments)


def _scaled(y: Floats) -> Floats:
    return unit_rows(y - y[:, :1])


def _mean_weights(assignments: Floats) -> tuple[Floats, Floats]:
    """For each arm, the weights that give its mean in each run. They are 0 if an arm is empty."""
    first_sizes = assignments.sum(axis=1, keepdims=True)
    second_sizes = assignments.shape[1] - first_sizes
    has_both_arms = (first_sizes > 0) & (second_sizes > 0)
    first = assignments * (has_both_arms / np.maximum(1, first_sizes))
    second = (1 - assignments) * (has_both_arms / np.maximum(1, second_sizes))
    return first, second
