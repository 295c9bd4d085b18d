"""The widening of `inference.many_arms.events.own_balance`, for many trials at once."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk.many_arms.trials import ManyArmTrials
from rerand.stats.planning.forecasting.bulk.trials import Baseline, squared_lengths

_LEAST_VARIANCE_LEFT = 0.05


class RunBalance:
    """How well some runs balance the covariates. They are taken to leave all else to chance."""

    def __init__(self, trials: ManyArmTrials) -> None:
        self._trials = trials
        self._directions = Baseline(trials.baseline.covariates).directions

    def widenings(self, residuals: Floats, own_arms: NDArray[np.bool_]) -> Floats:
        """For each trial, what a contrast of these arms has its runs' statistics multiplied by."""
        is_own = own_arms.take(self._trials.arms[: len(residuals)])
        own_sizes = np.maximum(1, is_own.sum(axis=1, keepdims=True))
        own_means = (residuals * is_own).sum(axis=1, keepdims=True) / own_sizes
        own_shares = own_sizes[:, 0] / residuals.shape[1]

        removed_of_own = self._variance_removed((residuals - own_means) * is_own) / own_shares
        left_of_own = np.minimum(1, 1 - removed_of_own)
        left_of_all = np.maximum(1 - self._variance_removed(residuals), _LEAST_VARIANCE_LEFT)
        widenings: Floats = np.sqrt(np.maximum(1, left_of_own / left_of_all))
        return widenings

    def _variance_removed(self, rows: Floats) -> Floats:
        """For each centred row, the share of its variance between arms that the balance removes."""
        explained = rows @ self._directions
        removed = ((explained @ self._removed) * explained).sum(axis=1)
        shares: Floats = removed / np.maximum(squared_lengths(rows)[:, 0], 1e-12)
        return shares

    @cached_property
    def _removed(self) -> Floats:
        """Of the covariance between arms that chance would give the covariates' directions."""
        runs, arm_count, subjects = self._trials.in_arms.shape
        members = self._trials.in_arms.reshape(-1, subjects)
        sizes = np.maximum(1, members.sum(axis=1, keepdims=True))
        sums = members @ self._directions / np.sqrt(sizes)
        by_chance = runs * (arm_count - 1) / (subjects - 1)
        removed: Floats = np.eye(sums.shape[1]) - sums.T @ sums / by_chance
        return removed
