"""What the test needs from a statistic, and how it turns the statistic's values into p-values."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative

TIE_TOLERANCE = 1e-9
"""Values tie within this share of the observed statistic, or of its unit if that is larger."""


class Measure(Protocol):
    """A test statistic, applied to one sample."""

    @property
    def effect(self) -> str:
        """The code under which an analysis records the estimate, such as `shift`."""

    @property
    def estimate(self) -> float:
        """The effect in the real trial, as the first arm against the second."""

    @property
    def unit(self) -> float:
        """The statistic's scale: 1 if it is standardized, and else `sample.unit`."""

    def values(self, effects: Floats) -> Floats:
        """The statistic, with a row for each of `sample.runs()` and a column for each effect.

        Each effect is first taken off the outcomes of the real trial's first arm. The statistic
        rises with the first arm's outcomes, and is never NaN, even if a run leaves an arm empty.
        """


@dataclass(frozen=True)
class AdjustedMeans:
    """What a statistic that adjusts a difference in means or risks gives for its intervals."""

    means: Floats
    """If everyone had been in the second arm, and then in the first."""
    variance: float
    """Of their difference."""
    pooled: bool
    """That variance takes the arms to have the same residual variance."""
    expected_spread: float = 1.0
    """The statistic's standard deviation under no effect, by its own model."""


def tie_tolerance(observed: Floats, unit: float) -> Floats:
    """How near a value must be to the observed one to count as equal to it."""
    tolerance = TIE_TOLERANCE * np.maximum(unit, np.abs(observed))
    return np.where(np.isinf(observed), 0.0, tolerance)


def tails(values: Floats, unit: float) -> tuple[Floats, Floats]:
    """The p-values for `greater` and for `less`. The real trial is row 0, and counts as a run."""
    observed = values[0]
    tolerance = tie_tolerance(observed, unit)
    at_least = values >= observed - tolerance
    at_most = values <= observed + tolerance
    return at_least.mean(axis=0), at_most.mean(axis=0)


def pvalue_for(alternative: Alternative, greater: Floats, less: Floats) -> Floats:
    """One of the tails or, for a two-sided test, twice the smaller."""
    if alternative == "greater":
        return greater
    if alternative == "less":
        return less
    doubled: Floats = np.minimum(1, 2 * np.minimum(greater, less))
    return doubled


def pvalue_error(pvalue: float, alternative: Alternative, runs: int) -> float:
    """The standard error of a p-value, from the finite number of runs."""
    sides = 2 if alternative == "two-sided" else 1
    tail = pvalue / sides
    return sides * math.sqrt(tail * (1 - tail) / runs)
