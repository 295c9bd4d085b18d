"""Estimators of the arms' effects that are weighted sums of the subjects' scores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk.trials import Baseline, over_root

_RIDGE = 1e-8
"""It lets a run be solved that leaves an arm empty. That arm's contrasts are then about 0."""


@dataclass(frozen=True)
class EffectEstimator:
    """Of each arm but the last, against the last."""

    weights: Floats
    """(runs, arms − 1, subjects)"""
    covariance: Floats
    """(runs, arms − 1, arms − 1): of the estimates, if the noise has a variance of 1."""

    def standardized_weights(self, contrast: Floats) -> Floats:
        """(runs, subjects): for this contrast, whose estimate then has a variance of 1."""
        against_last = contrast[:-1]
        variances = self.covariance @ against_last @ against_last
        return over_root(against_last @ self.weights, variances[:, None])

    @cached_property
    def independent_weights(self) -> Floats:
        """For as many contrasts as there are estimates, each of variance 1 and uncorrelated."""
        variances, directions = np.linalg.eigh(self.covariance)
        return over_root(directions.mT @ self.weights, variances[:, :, None])


def common_slopes(in_arms: Floats, baseline: Baseline) -> EffectEstimator:
    """Least squares, with the strata and the covariates."""
    left = _each_row(baseline.residuals, in_arms[:, :-1])
    return _solved(left, information=left @ left.mT)


def shrunk_slopes(in_arms: Floats, baseline: Baseline, fitted_shares: Floats) -> EffectEstimator:
    """For residuals of a fit that takes this share of each of the covariates' directions."""
    centred = _each_row(baseline.centre, in_arms[:, :-1])
    explained = centred @ baseline.directions
    return _solved(centred, centred @ centred.mT - (explained * fitted_shares) @ explained.mT)


def own_slopes(in_arms: Floats, baseline: Baseline) -> EffectEstimator:
    """Lin's: a regression in each arm, read off at everyone's mean."""
    subjects = in_arms.shape[2]
    x = np.column_stack([np.ones(subjects), baseline.directions * np.sqrt(subjects)])
    width = x.shape[1]
    grams = np.stack([in_arms @ (x * column[:, None]) for column in x.T], axis=2)
    intercept = np.eye(width)[:, :1]
    solved = np.linalg.solve(grams + _RIDGE * np.eye(width), intercept)[..., 0]
    mean_weights = (solved @ x.T) * in_arms
    weights = mean_weights[:, :-1] - mean_weights[:, -1:]
    return EffectEstimator(weights, weights @ weights.mT)


def _solved(regressors: Floats, information: Floats) -> EffectEstimator:
    covariance = np.linalg.inv(information + _RIDGE * np.eye(information.shape[1])).astype(float)
    return EffectEstimator(covariance @ regressors, covariance)


def _each_row(change: Callable[[Floats], Floats], tables: Floats) -> Floats:
    return change(tables.reshape(-1, tables.shape[2])).reshape(tables.shape)
