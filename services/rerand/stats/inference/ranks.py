"""Wilcoxon's rank sum, standardized, with the Hodges–Lehmann shift."""

from dataclasses import dataclass

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import Sample


@dataclass(frozen=True)
class Ranks:
    sample: Sample
    unit: float = 1.0

    @property
    def estimate(self) -> float:
        """The median of all differences between the arms, without listing them."""
        y, real = self.sample.y, self.sample.real
        first, second = y[real == 1], np.sort(y[real == 0])
        count = len(first) * len(second)
        return (_nth(first, second, (count + 1) // 2) + _nth(first, second, count // 2 + 1)) / 2

    def values(self, effects: Floats) -> Floats:
        sample, size = self.sample, len(self.sample.y)
        scores = np.ones((size, 1 + len(effects)))
        for column, effect in enumerate(effects, 1):  # one at a time, to spare memory
            shifted = sample.y - sample.real * effect
            if effect:  # or rounding would break the ties that a shift makes
                grain = 2.0 ** np.floor(np.log2(1e-13 * np.abs(shifted).max() + 1e-300))
                shifted = np.round(shifted / grain)
            scores[:, column] = _centred_ranks(shifted)
        sums = np.vstack([arms @ scores for arms in sample.runs()])
        squares = np.einsum("nc,nc->c", scores, scores)[1:] / size
        variance = sums[:, :1] * (size - sums[:, :1]) * squares / (size - 1)
        result: Floats = sums[:, 1:] / np.sqrt(np.where(variance > 0, variance, np.inf))
        return result


def _centred_ranks(values: Floats) -> Floats:
    """Ties share their mean rank. SciPy's `rankdata` costs three times as much on a small trial."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Floats = (counts.cumsum() - (counts + len(values)) / 2)[places]
    return ranks


def _nth(first: Floats, second: Floats, place: int) -> float:
    """By bisection on the value, and then the nearest real difference."""
    low, high = first.min() - second[-1], first.max() - second[0]
    for _ in range(100):
        middle = (low + high) / 2
        reached = (len(second) - np.searchsorted(second, first - middle)).sum() >= place
        low, high = (low, middle) if reached else (middle, high)
    around = np.searchsorted(second, first - high)[:, None] + [-1, 0]
    near = (first[:, None] - second[np.clip(around, 0, len(second) - 1)]).ravel()
    return float(near[np.abs(near - high).argmin()])
