"""A statistic, in the real trial and in every run, under any additive effect."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import Sample

TIE_TOLERANCE = 1e-9
"""Of the observed statistic or, if that is smaller, of the statistic's natural unit."""


class Measure(Protocol):
    @property
    def estimate(self) -> float: ...

    @property
    def unit(self) -> float:
        """The statistic's natural one."""

    def values(self, effects: Floats) -> Floats:
        """With each effect taken off the first arm: a column for each, and the real trial first."""


def ties(observed: Floats, unit: float) -> Floats:
    return np.where(np.isinf(observed), 0.0, TIE_TOLERANCE * np.maximum(unit, np.abs(observed)))


def tails(values: Floats, unit: float) -> tuple[Floats, Floats]:
    """The p-values for `greater` and for `less`. The real trial counts as one of the runs."""
    tolerance = ties(values[0], unit)
    greater, less = values >= values[0] - tolerance, values <= values[0] + tolerance
    return greater.mean(axis=0), less.mean(axis=0)


@dataclass(frozen=True)
class Linear:
    """A linear estimate, alone or over its standard error.

    With δ off the first arm, a run's estimate is a − b·δ, with variance v₀ − 2·v₁·δ + v₂·δ².
    So one pass over the reference set serves every δ.
    """

    sample: Sample
    terms: Floats
    """(5, runs): a, b, v₀, v₁ and v₂, for the scaled outcome."""
    studentized: bool

    @property
    def estimate(self) -> float:
        return float(self.terms[0, 0]) * self.sample.unit

    @property
    def standard_error(self) -> float:
        return float(np.sqrt(max(0.0, self.terms[2, 0]))) * self.sample.unit

    @property
    def unit(self) -> float:
        return 1.0 if self.studentized else self.sample.unit

    def values(self, effects: Floats) -> Floats:
        a, b, v0, v1, v2 = self.terms[:, :, None]
        unit, rounding = self.sample.unit, 1e-13 / len(self.sample.y)
        if not self.studentized:
            plain: Floats = a * unit - b * effects
            return plain
        shift = np.clip(effects, -1e100 * unit, 1e100 * unit) / unit  # so that it can be squared
        difference = a - b * shift
        # Where the run is the real trial or its mirror image, δ has no effect on the variance.
        variance = v0 + np.where(v2 > rounding, shift * (v2 * shift - 2 * v1), 0)
        variance[variance <= rounding] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            nothing = (variance == 0) & (np.abs(difference) <= 1e-12)
            return np.where(nothing, 0.0, difference / np.sqrt(variance))
