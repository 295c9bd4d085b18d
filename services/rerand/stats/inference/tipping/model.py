"""What a tipping point needs from a type of outcome, and the conclusion that follows from it.

Every pair here is of the first arm and then the second.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Alternative
from rerand.stats.inference.family import Tested
from rerand.stats.inference.sample import Sample

GREATER = 1
NEITHER = 0
LESS = -1
"""The conclusions: the effect is shown to be above the null, or below it, or neither."""

_HAIR = 1e-6
"""As a share of the half-width: more than any rounding error, and less than any real departure."""


class Replayed(Tested, Protocol):
    @property
    def null(self) -> float: ...


@dataclass(frozen=True)
class PrimaryTest:
    """The test whose conclusion may change. The trial may have had further arms."""

    sample: Sample
    """Of the two arms that are compared."""
    statistic: float
    pvalue: float
    null_distribution: Floats
    alternative: Alternative
    null: float

    @classmethod
    def of(cls, result: Replayed, sample: Sample) -> "PrimaryTest":
        runs = result.null_distribution
        return cls(sample, result.statistic, result.pvalue, runs, result.alternative, result.null)


@dataclass(frozen=True)
class Movement:
    """What some departures do to an estimate and its variance."""

    shift: Floats
    variance_ratio: Floats | float = 1.0
    added_error: Floats | float = 0.0
    """A further, independent standard error: that of how many outcomes happen to be missing."""


class Departures(Protocol):
    """The ways in which each arm's missing outcomes may depart from what is predicted of them."""

    @property
    def predicted(self) -> tuple[float, float]:
        """The values that stand for no departure."""

    def values(self, arm: int, steps: int) -> Floats:
        """The whole range that is tried in an arm, in at most this many steps."""

    def movement(self, first: Floats, second: Floats) -> Movement:
        """The arrays have the two arms' values, and broadcast against each other."""

    def as_recorded(self, values: Floats) -> Floats:
        """From the scale on which values are tried to the one on which they are reported."""


@dataclass(frozen=True)
class Finding:
    """The primary result, on the scale on which the estimate is moved."""

    estimate: float
    low: float
    high: float
    null: float
    tail: float
    """The chance that the interval misses on a given side."""
    conclusion: int

    def conclusions(self, movement: Movement) -> Ints:
        """The conclusion after each movement. With no movement, it is the primary one."""
        is_greater = self._excludes_null(GREATER, self.low, movement)
        is_less = self._excludes_null(LESS, self.high, movement)
        conclusions: Ints = GREATER * is_greater + LESS * is_less
        return conclusions

    def _excludes_null(self, side: int, end: float, movement: Movement) -> Ints:
        """1 where this end of the moved interval lies to that side of the null, and else 0."""
        if not np.isfinite(end):
            return np.zeros(movement.shift.shape, np.int64)
        half_width = abs(self.estimate - end)

        # Where the interval and the p-value disagree, the p-value decides, but only just.
        clearance = side * (end - self.null)
        hair = _HAIR * half_width + np.finfo(float).tiny
        clearance = max(clearance, hair) if self.conclusion == side else min(clearance, -hair)

        scaled = half_width * np.sqrt(movement.variance_ratio)
        added = ndtri(1 - self.tail) * movement.added_error
        widening = np.hypot(scaled, added) - half_width
        excludes: Ints = (clearance + side * movement.shift > widening).astype(np.int64)
        return excludes
