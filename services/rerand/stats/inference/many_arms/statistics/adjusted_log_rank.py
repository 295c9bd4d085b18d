"""The covariate-adjusted log-rank statistic of Ye, Shao and Yi (2024), for many arms.

For a pair, it is the two-arm statistic on the subjects in those two arms. For any other contrast,
each subject's part O of the contrast's score is regressed on the covariates in the same way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.arm_scores import ArmScores
from rerand.stats.inference.many_arms.events.hazards import ContrastHazards, HazardModel
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.many_arms.statistics.log_rank import LifeTable
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.statistics import adjusted_log_rank as two_arms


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
        fit = contrast.fit_arms_alone(log_ratio)
        return _AdjustedTest(contrast, self._regressors, fit.hazards, fit.residuals)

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
    hazards: Floats
    unadjusted_residuals: Floats

    @property
    def residuals(self) -> Floats:
        """Each arm has its own slopes, so the contrast's arms do not share the others'."""
        x = self.regressors.directions
        residuals = self.unadjusted_residuals.copy()
        for in_group in (self.contrast.is_own, ~self.contrast.is_own):
            slopes = np.linalg.lstsq(x[in_group], residuals[in_group])[0]
            residuals[in_group] -= x[in_group] @ slopes
        return residuals

    def values(self, members: Floats) -> Floats:
        table = LifeTable(self.contrast.times, members, self.hazards)
        direction = table.scores.direction(self.contrast.weights)
        excess, variance = table.scores.along(direction)

        o = self._parts(members, table, direction)
        by_arm = members.swapaxes(0, 1)
        slopes = [two_arms.slopes_in_arm(self.regressors, in_arm, in_arm * o) for in_arm in by_arm]
        imbalance, explained = self._explained(members, np.stack(slopes, axis=1))
        statistic: Floats = (excess - imbalance) / np.sqrt(
            two_arms.variance_left(variance, explained)
        )
        return statistic

    def _parts(self, members: Floats, table: LifeTable, direction: Floats) -> Floats:
        """O weighs a subject's observed less expected events by their arm, against its risk set."""
        times = self.contrast.times
        own_weights = (direction[:, None] @ members)[:, 0]
        mean_weights = (direction[:, None] @ table.shares)[:, 0]
        observed = own_weights * times.events - times.at_own_event(mean_weights)
        expected = own_weights * times.up_to_own_time(table.baseline)
        expected -= times.up_to_own_time(mean_weights * table.baseline)
        parts: Floats = observed - self.hazards * expected
        return parts

    def _explained(self, members: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """What the covariates explain of each run's score, and of its variance."""
        regressors = self.regressors
        sizes = members.sum(axis=2)
        total = np.maximum(sizes.sum(axis=1), 1)
        mean_slopes = sizes[:, None] @ slopes / total[:, None, None]
        fitted = (slopes - mean_slopes) @ regressors.directions.T

        # The covariates are centred among the contrast's subjects, within each stratum.
        is_counted = members.sum(axis=1)
        counts = regressors.stratum_sums(is_counted)
        weights = is_counted * (counts / np.maximum(counts - 1, 1))[:, regressors.strata]
        imbalance = np.zeros(len(members))
        explained = np.zeros(len(members))
        for arm in range(members.shape[1]):
            means = regressors.stratum_sums(is_counted * fitted[:, arm]) / np.maximum(counts, 1)
            centred = fitted[:, arm] - means[:, regressors.strata]
            imbalance += np.vecdot(members[:, arm], centred)
            explained += sizes[:, arm] / total * np.vecdot(weights * centred, centred)
        return imbalance, explained
