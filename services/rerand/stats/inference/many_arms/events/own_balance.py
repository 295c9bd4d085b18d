"""Keeping a contrast from taking credit for balance that only the other arms gain from.

The runs vary less the better the balanced covariates predict the outcomes, in all the arms. They
predict events better in an arm that has more of them. Beside such an arm, the runs would vary less
than the real trial's statistic does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.many_arms.sample import ArmSample

_LEAST_VARIANCE_LEFT = 0.05


@dataclass(frozen=True)
class NullResiduals:
    """What the model of one contrast's null hypothesis leaves of each outcome."""

    values: Floats
    is_own: NDArray[np.bool_]
    """Which subjects were in one of the contrast's arms, in the real trial."""

    @property
    def columns(self) -> Floats:
        """Everyone's, and then only those of the contrast's own subjects. Each adds up to 0."""
        own = (self.values - self.values[self.is_own].mean()) * self.is_own
        return np.column_stack([self.values - self.values.mean(), own])


def widenings(sample: ArmSample, contrasts: Sequence[NullResiduals]) -> Floats:
    """For each contrast, what to multiply the runs' statistics by. It is at least 1."""
    own_shares = np.array([contrast.is_own.mean() for contrast in contrasts])
    if (own_shares == 1).all():
        return np.ones(len(contrasts))
    columns = np.hstack([contrast.columns for contrast in contrasts])
    left_of_all, left_of_part = _variance_left(sample, columns).reshape(-1, 2).T

    # Balancing everyone removes only a share of what it would if these were the whole trial.
    left_of_own = np.minimum(1, 1 - (1 - left_of_part) / own_shares)
    ratios = left_of_own / np.maximum(left_of_all, _LEAST_VARIANCE_LEFT)
    return np.sqrt(np.where(own_shares < 1, np.maximum(1, ratios), 1))


def _variance_left(sample: ArmSample, columns: Floats) -> Floats:
    """For each column, the runs' variance between arms, over that of complete randomization."""
    between = np.zeros(columns.shape[1])
    freedom = 0
    for in_arms in sample.runs():
        rows = in_arms.reshape(-1, len(columns))
        sizes = rows.sum(axis=1)
        between += (1 / np.maximum(sizes, 1)) @ (rows @ columns) ** 2
        freedom += int(np.count_nonzero(sizes)) - len(in_arms)
    expected = freedom * columns.var(axis=0, ddof=1)
    varies = expected > 1e-12
    return np.where(varies, between / np.where(varies, expected, 1), 1)
