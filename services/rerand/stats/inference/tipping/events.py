"""A binary outcome: some number of each arm's missing outcomes are events."""

import numpy as np

from rerand.stats.allocation.coding import standardize
from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.tipping.missing import MissingInArm
from rerand.stats.inference.tipping.model import Movement


class EventCounts:
    """Values are numbers of events.

    At the predicted number, the variance is the primary analysis's. Where all of an arm's missing
    outcomes are events, or none is, it is that of the completed data.
    """

    def __init__(
        self, missing: tuple[MissingInArm, MissingInArm], sample: Sample, predictions: Floats
    ) -> None:
        self._missing = missing
        self._risks = [_predicted_risk(in_arm, predictions) for in_arm in missing]

        # Only the ratio of these matters. The halves keep each above 0. A sample's arms run from
        # the second to the first.
        sizes = sample.arm_sizes[::-1]
        risks = (sample.arm_means(sample.y)[::-1] * sizes + 0.5) / (sizes + 1)
        self._variances = risks * (1 - risks) / sizes

    @property
    def predicted(self) -> tuple[float, float]:
        first, second = self._missing
        return first.count * self._risks[0], second.count * self._risks[1]

    def values(self, arm: int, steps: int) -> Floats:
        count = self._missing[arm].count
        return np.linspace(0, count, min(count, steps) + 1).round()

    def movement(self, first: Floats, second: Floats) -> Movement:
        first_shift, first_variance, first_error = self._move_arm(0, first)
        second_shift, second_variance, second_error = self._move_arm(1, second)
        return Movement(
            shift=first_shift - second_shift,
            variance_ratio=(first_variance + second_variance) / self._variances.sum(),
            added_error=np.hypot(first_error, second_error),
        )

    def as_recorded(self, values: Floats) -> Floats:
        return values

    def _move_arm(self, arm: int, events: Floats) -> tuple[Floats, Floats, Floats]:
        """The change in the arm's risk, the variance of its known part, and the added error."""
        missing = self._missing[arm]
        predicted_risk = self._risks[arm]
        excess = events / max(1, missing.count) - predicted_risk

        # This share of the missing outcomes is set outright, and no longer follows the known ones.
        room = np.where(excess > 0, 1 - predicted_risk, predicted_risk)
        set_outright = np.abs(excess) / np.maximum(room, 1e-9)
        variance = self._variances[arm] * (1 - missing.share * set_outright) ** 2
        return missing.share * excess, variance, missing.share_error * excess


def predictions(y: Floats, assignment: Floats, covariates: Floats, weights: Floats) -> Floats:
    """For each subject, their own mean if they have one, and else a regression's prediction."""
    is_known = ~np.isnan(y)
    columns = np.column_stack([np.ones(len(y)), assignment, standardize(covariates)])
    roots = np.sqrt(weights[is_known])
    weighted_columns = columns[is_known] * roots[:, None]
    coefficients = np.linalg.lstsq(weighted_columns, y[is_known] * roots, rcond=1e-7)[0]
    return np.where(is_known, y, columns @ coefficients)


def _predicted_risk(missing: MissingInArm, predictions: Floats) -> float:
    if not missing.count:
        return 0.0
    risk = np.average(predictions, weights=missing.weights)
    return float(np.clip(risk, 0, 1).round(12))
