"""The covariate-adjusted log-rank statistic of Ye, Shao and Yi (2024), for many arms.

For a pair, it is the two-arm statistic on the subjects in those two arms. For any other contrast,
each subject's part O of the contrast's score is regressed on the covariates in the same way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rerand.stats.arrays import Floats
from rerand.stats.inference.arm_scores import ArmScores
from rerand.stats.inference.many_arms.events.hazards import ContrastHazards, HazardModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.log_rank import LifeTable
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.statistics import adjusted_log_rank as two_arms
from rerand.stats.inference.statistics.means import in_stratum_columns

ByStratum = Floats | sparse.csc_array


class ArmAdjustedLogRank(HazardModel):
    """The arms' χ², and a contrast's z. Its hazard ratios are marginal."""

    method = "adjusted-score"

    def __init__(self, sample: ArmSample) -> None:
        super().__init__(sample)
        require_covariates(sample, "adjusted-log-rank")
        self._regressors = Regressors(sample)
        sizes = sample.arm_sizes
        two_arms.check_slopes(self._regressors.rank, fewest=int(sizes[sizes > 0].min()))

    def alike_values(self, in_arms: Floats) -> Floats:
        """If all arms are alike, so are their slopes. One regression then serves them all."""
        plain = LifeTable(self.times, in_arms).scores
        excess = plain.excess - in_arms @ self._predicted
        return ArmScores(excess, plain.information).chi_square() / self._share_left

    def test_at(self, contrast: ContrastHazards, log_ratio: float) -> "_AdjustedTest":
        hazards = contrast.fit_arms_alone(log_ratio).hazards
        return _AdjustedTest(contrast, self._regressors, self._x_by_stratum, hazards)

    @cached_property
    def _x_by_stratum(self) -> ByStratum:
        x = self._regressors.directions
        return in_stratum_columns(x, self.sample.strata) if x.size else x

    @cached_property
    def _predicted(self) -> Floats:
        """What the covariates predict of each subject's observed less expected events."""
        directions = self._regressors.directions
        predicted: Floats = directions @ (self.times.log_rank_scores() @ directions)
        return predicted

    @cached_property
    def _share_left(self) -> float:
        total = (self.times.log_rank_scores() ** 2).sum()
        if not total:
            return 1.0
        return float(two_arms.variance_left(total, (self._predicted**2).sum()) / total)


@dataclass(frozen=True)
class _AdjustedTest:
    contrast: ContrastHazards
    regressors: Regressors
    x_by_stratum: ByStratum
    hazards: Floats

    @property
    def residuals(self) -> Floats:
        """Each arm has its own slopes, so the contrast's arms do not share the others'."""
        x = self.regressors.directions
        residuals = self.contrast.aligned_residuals(self.hazards)
        for in_group in (self.contrast.is_own, ~self.contrast.is_own):
            slopes = np.linalg.lstsq(x[in_group], residuals[in_group])[0]
            residuals[in_group] -= x[in_group] @ slopes
        return residuals

    def values(self, members: Floats) -> Floats:
        table = LifeTable(self.contrast.aligned_times, members, self.hazards)
        direction = table.scores.direction(self.contrast.weights)
        excess, variance = table.scores.along(direction)

        explained = np.zeros(len(members))
        if self.regressors.rank:
            moments = _ArmMoments(self.regressors, self.x_by_stratum, members)
            slopes = moments.slopes(self._parts(members, table, direction))
            imbalance, explained = moments.explained(slopes)
            excess = excess - imbalance
        return excess / np.sqrt(two_arms.variance_left(variance, explained))

    def _parts(self, members: Floats, table: LifeTable, direction: Floats) -> Floats:
        """O weighs a subject's observed less expected events by their arm, against its risk set."""
        times = self.contrast.aligned_times
        own_weights = (direction[:, None] @ members)[:, 0]
        mean_weights = (direction[:, None] @ table.shares)[:, 0]
        observed = own_weights * times.events - times.at_own_event(mean_weights)
        expected = own_weights * times.up_to_own_time(table.baseline)
        expected -= times.up_to_own_time(mean_weights * table.baseline)
        parts: Floats = observed - self.hazards * expected
        return parts


class _ArmMoments:
    """The covariates' sums and products among some arms of some runs, within the strata."""

    def __init__(self, regressors: Regressors, x_by_stratum: ByStratum, members: Floats) -> None:
        self._regressors = regressors
        self._members = members
        self._counts = self._stratum_sums(members)
        sums = members.reshape(-1, members.shape[2]) @ x_by_stratum
        self._sums: Floats = np.reshape(sums, (*self._counts.shape, regressors.rank))
        self._means = self._sums / np.maximum(self._counts, 1)[..., None]

    def slopes(self, o: Floats) -> Floats:
        """(runs, arms, directions): the regression of O on the covariates, within each arm."""
        in_arms = self._members * o[:, None]
        products = in_arms @ self._regressors.directions
        products -= (self._stratum_sums(in_arms)[:, :, None] @ self._means)[:, :, 0]
        scatter = self._products(self._members) - self._means.mT @ self._sums
        return two_arms.solved_slopes(scatter, products)

    def explained(self, slopes: Floats) -> tuple[Floats, Floats]:
        """What these slopes explain of each run's score, and of its variance."""
        counts = self._counts.sum(axis=1)
        sums = self._sums.sum(axis=1)
        means = sums / np.maximum(counts, 1)[..., None]
        imbalances = self._sums.sum(axis=2) - self._counts @ means

        # The covariates' covariance within strata, pooled by size.
        total = np.maximum(counts.sum(axis=1), 1)[:, None]
        weights = counts / np.maximum(counts - 1, 1) / total
        by_subject = self._members.sum(axis=1) * weights[:, self._regressors.strata]
        covariance = self._products(by_subject) - (means.mT * weights[:, None]) @ sums

        sizes = self._counts.sum(axis=2)
        deviations = slopes - (sizes / total)[:, None] @ slopes
        variances = np.vecdot(deviations @ covariance, deviations)
        return (imbalances * slopes).sum(axis=(1, 2)), np.vecdot(sizes, variances)

    def _stratum_sums(self, values: Floats) -> Floats:
        sums = self._regressors.stratum_sums(values.reshape(-1, values.shape[-1]))
        return sums.reshape(*values.shape[:-1], -1)

    def _products(self, weights: Floats) -> Floats:
        """The weighted sums of xxᵀ. One column at a time, they take little memory."""
        x = self._regressors.directions
        rows = weights.reshape(-1, len(x))
        columns = [rows @ (x * column[:, None]) for column in x.T]
        return np.stack(columns, axis=-1).reshape(*weights.shape[:-1], len(columns), -1)
