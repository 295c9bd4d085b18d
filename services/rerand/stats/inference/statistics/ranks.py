"""Wilcoxon's rank sum, standardized, with the Hodges–Lehmann shift."""

import math
from dataclasses import dataclass

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import Sample


@dataclass(frozen=True)
class RankSum:
    """The sum of the first arm's centred ranks, over its standard deviation."""

    sample: Sample
    effect = "shift"
    unit = 1.0

    @property
    def estimate(self) -> float:
        """The median of all differences between a first-arm and a second-arm outcome."""
        return median_difference(*self._outcomes_by_arm())

    def values(self, effects: Floats) -> Floats:
        sample = self.sample
        subjects = len(sample.y)

        # Column 0 stays 1, to count the first arm. The others are filled singly, to spare memory.
        scores = np.ones((subjects, 1 + len(effects)))
        for column, effect in enumerate(effects, 1):
            scores[:, column] = centred_ranks(self._less_effect(effect))
        sums = np.vstack([assignments @ scores for assignments in sample.runs()])
        first_arm_sizes = sums[:, :1]
        rank_sums = sums[:, 1:]

        mean_squares = np.einsum("nc,nc->c", scores, scores)[1:] / subjects
        variance = first_arm_sizes * (subjects - first_arm_sizes) * mean_squares / (subjects - 1)
        standardized: Floats = rank_sums / np.sqrt(np.where(variance > 0, variance, np.inf))
        return standardized

    def nearest_step(self, effect: float) -> float:
        """The ranks change only where the effect is a difference between the arms' outcomes."""
        first, second = self._outcomes_by_arm()
        return rounded_difference(first, second, effect)

    def _outcomes_by_arm(self) -> tuple[Floats, Floats]:
        """The first arm's outcomes, and the second arm's in order."""
        sample = self.sample
        first = sample.y[sample.assignment == 1]
        second = np.sort(sample.y[sample.assignment == 0])
        return first, second

    def _less_effect(self, effect: float) -> Floats:
        """Values in the order that the outcomes have with this effect off the first arm."""
        shifted: Floats = self.sample.y - self.sample.assignment * effect
        if not effect:
            return shifted
        # Rounding error would break the ties that a shift makes, so drop the last digits.
        precision = 2.0 ** np.floor(np.log2(1e-13 * np.abs(shifted).max() + 1e-300))
        rounded: Floats = np.round(shifted / precision)
        return rounded


def centred_ranks(values: Floats) -> Floats:
    """Ties share their mean rank. SciPy's `rankdata` costs three times as much on a small trial."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    distinct_ranks = counts.cumsum() - (counts + len(values)) / 2
    ranks: Floats = distinct_ranks[positions]
    return ranks


def median_difference(first: Floats, second: Floats) -> float:
    """The Hodges–Lehmann shift between two arms' outcomes. `second` is sorted."""
    count = len(first) * len(second)
    lower_middle = _nth_difference(first, second, (count + 1) // 2)
    upper_middle = _nth_difference(first, second, count // 2 + 1)
    return (lower_middle + upper_middle) / 2


def rounded_difference(first: Floats, second: Floats, target: float) -> float:
    """The nearest difference between the arms, without rounding error. `second` is sorted."""
    difference = _nearest_difference(first, second, target)

    # Past the outcomes' 15th digit there is only rounding error, as in 0.3 - 0.1.
    largest = float(max(np.abs(first).max(), np.abs(second).max())) or 1.0
    decimals = 14 - math.floor(math.log10(largest))
    return round(difference, decimals) + 0.0  # Adding 0.0 mends a -0.0.


def _nth_difference(first: Floats, second: Floats, n: int) -> float:
    """The nth smallest difference between the arms, without listing them. `second` is sorted."""
    low = first.min() - second[-1]
    high = first.max() - second[0]
    for _ in range(100):
        middle = (low + high) / 2
        at_most_middle = (len(second) - np.searchsorted(second, first - middle)).sum()
        if at_most_middle >= n:
            high = middle
        else:
            low = middle

    # Bisection only comes close, so take the nearest difference that really occurs.
    return _nearest_difference(first, second, high)


def _nearest_difference(first: Floats, second: Floats, target: float) -> float:
    """Of all differences between the arms, the nearest to `target`. `second` is sorted."""
    places = np.searchsorted(second, first - target)
    neighbours = np.column_stack([places - 1, places]).clip(0, len(second) - 1)
    candidates = (first[:, None] - second[neighbours]).ravel()
    return float(candidates[np.abs(candidates - target).argmin()])
