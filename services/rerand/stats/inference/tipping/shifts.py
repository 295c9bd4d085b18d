"""A continuous outcome: each arm's missing outcomes are higher than predicted by some amount."""

import math
from dataclasses import dataclass

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.tipping.missing import MissingInArm
from rerand.stats.inference.tipping.model import Movement, PrimaryTest
from rerand.stats.inference.trial_data import TrialData

MOST_SDS = 3
_RANKED_OUTCOMES = 500
"""A larger arm is represented by this many of its outcomes, evenly spaced in their order."""


def pooled_sd(data: TrialData, column: str) -> float:
    """The standard deviation within the arms. In a trial of clusters, it is the patients'."""
    values = data.records[column]
    is_known = ~np.isnan(values)
    known = values[is_known] - values[is_known][0]
    arms = data.arms[data.owners][is_known]
    means = np.bincount(arms, known) / np.bincount(arms)
    return math.hypot(*(known - means[arms])) / math.sqrt(max(1, len(known) - 2))


@dataclass(frozen=True)
class MeanShifts:
    """Values are in standard deviations. Each moves its arm's mean by the share that is missing."""

    missing: tuple[MissingInArm, MissingInArm]
    sd: float

    @property
    def predicted(self) -> tuple[float, float]:
        return 0.0, 0.0

    def values(self, arm: int, steps: int) -> Floats:
        return np.linspace(-MOST_SDS, MOST_SDS, steps + 1).round(9)

    def movement(self, first: Floats, second: Floats) -> Movement:
        in_first, in_second = self.missing
        shift = in_first.share * first - in_second.share * second
        error = np.hypot(in_first.share_error * first, in_second.share_error * second)
        return Movement(shift * self.sd, added_error=error * self.sd)

    def as_recorded(self, values: Floats) -> Floats:
        return values * self.sd


@dataclass(frozen=True)
class RankShifts(MeanShifts):
    """The same departures, for a test on ranks. They move the statistic, and not the estimate."""

    test: PrimaryTest

    def movement(self, first: Floats, second: Floats) -> Movement:
        in_first = self.missing[0].share
        in_second = self.missing[1].share

        # A pair of outcomes, one from each arm, has neither missing, or one, or both.
        unmoved = self._chance_of_first_higher(np.zeros(()))
        first_missing = self._chance_of_first_higher(first) - unmoved
        second_missing = self._chance_of_first_higher(-second) - unmoved
        both_missing = self._chance_of_first_higher(first - second) - unmoved
        change = (
            in_first * (1 - in_second) * first_missing
            + (1 - in_first) * in_second * second_missing
            + in_first * in_second * both_missing
        )
        return Movement(change / self._error_of_chance())

    @property
    def _outcomes_less_null(self) -> Floats:
        sample = self.test.sample
        outcomes: Floats = sample.y - self.test.null * sample.assignment
        return outcomes

    def _chance_of_first_higher(self, gains: Floats) -> Floats:
        """Mann and Whitney's, with ties halved, if the first arm's outcomes gain this many SDs."""
        outcomes = self._outcomes_less_null
        first = _evenly_spaced(outcomes[self.test.sample.assignment == 1])
        second = _evenly_spaced(outcomes[self.test.sample.assignment == 0])
        distinct, positions = np.unique(gains.round(9), return_inverse=True)
        raised = first + self.sd * distinct[:, None]
        below = np.searchsorted(second, raised, side="left")
        at_most = np.searchsorted(second, raised, side="right")
        by_gain = (below + at_most).mean(axis=1) / (2 * len(second))
        chances: Floats = by_gain[positions].reshape(gains.shape)
        return chances

    def _error_of_chance(self) -> float:
        """The change in that chance which moves the standardized rank sum by 1."""
        _, tied = np.unique(self._outcomes_less_null, return_counts=True)
        subjects = float(tied.sum())
        rank_variance = (subjects**3 - (tied**3.0).sum()) / (12 * (subjects - 1))
        pairs = self.test.sample.arm_sizes.prod()
        return math.sqrt(rank_variance / subjects / pairs)


def _evenly_spaced(outcomes: Floats) -> Floats:
    count = min(len(outcomes), _RANKED_OUTCOMES)
    places = (2 * np.arange(count) + 1) * len(outcomes) // (2 * count)
    chosen: Floats = np.sort(outcomes)[places]
    return chosen
