"""What the differences in means, plain or adjusted, have in common."""

from dataclasses import dataclass

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.measure import AdjustedMeans
from rerand.stats.inference.sample import AnalysedSubjects, Sample


@dataclass(frozen=True)
class LinearMeasure:
    """An estimate that is linear in the outcomes, alone or over its standard error.

    With δ off the first arm, a run's estimate is a − b·δ, with variance v₀ − 2·v₁·δ + v₂·δ².
    So one pass over the reference set serves every δ.
    """

    sample: AnalysedSubjects
    terms: Floats
    """Rows of a, b, v₀, v₁ and v₂ for the scaled outcome, with a column for each run."""
    effect: str
    studentized: bool
    pooled: bool = False
    """The variance takes the arms to have the same residual variance."""

    @property
    def estimate(self) -> float:
        return float(self.terms[0, 0]) * self.sample.unit

    @property
    def standard_error(self) -> float:
        variance = max(0.0, self.terms[2, 0])
        return float(np.sqrt(variance)) * self.sample.unit

    @property
    def unit(self) -> float:
        return 1.0 if self.studentized else self.sample.unit

    def values(self, effects: Floats) -> Floats:
        a, b, v0, v1, v2 = self.terms[:, :, None]
        unit = self.sample.unit
        if not self.studentized:
            plain: Floats = a * unit - b * effects
            return plain

        # The bound keeps the square of the shift finite.
        shift = np.clip(effects, -1e100 * unit, 1e100 * unit) / unit
        difference = a - b * shift

        # Where the run is the real trial or its mirror image, δ has no effect on the variance.
        rounding = 1e-13 / len(self.sample.y)
        variance = v0 + np.where(v2 > rounding, shift * (v2 * shift - 2 * v1), 0)
        variance[variance <= rounding] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            zero_over_zero = (variance == 0) & (np.abs(difference) <= 1e-12)
            return np.where(zero_over_zero, 0.0, difference / np.sqrt(variance))


@dataclass(frozen=True)
class Linear(LinearMeasure):
    """Of two arms."""

    sample: Sample

    @property
    def adjusted_means(self) -> AdjustedMeans:
        means = self.sample.means_apart_by(self.estimate)
        return AdjustedMeans(means, self.standard_error**2, self.pooled)
