"""An estimated effect, and its large-sample interval."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.inversion import Interval, each_tail, interval_for
from rerand.stats.inference.large_sample import UNKNOWN_ERROR, SamplingError, Variance
from rerand.stats.inference.risks import score_interval, unbiased_variance


@dataclass(frozen=True)
class EffectEstimate:
    centre: float
    """The estimate or, for a ratio, its logarithm. It is NaN if the data say nothing."""
    error: SamplingError
    is_ratio: bool = False
    sparse: bool = False
    """An arm has no events, or only events, so the interval takes no credit for the balance."""
    middle: float | None = None
    """The middle of the interval, if that is not `centre`."""
    risks_and_sizes: tuple[Floats, Floats] | None = None
    """The arms' risks and sizes, if the effect is a risk difference."""

    @property
    def estimate(self) -> float:
        return math.exp(self.centre) if self.is_ratio else self.centre

    def adjusted(self, estimate: float, standard_error: float) -> "EffectEstimate":
        """The same effect, as a regression estimates it."""
        error = UNKNOWN_ERROR
        if self.error is not UNKNOWN_ERROR:
            error = SamplingError.normal(standard_error**2)
        return replace(self, centre=estimate, middle=None, error=error)

    def interval(self, level: float, alternative: Alternative, variance: Variance) -> Interval:
        half_width = self.error.half_width(each_tail(level, alternative), variance)
        if self.risks_and_sizes:
            low, high = self._score_interval(*self.risks_and_sizes, half_width, variance)
            return interval_for(alternative, low, high)

        middle = self.centre if self.middle is None else self.middle
        low, high = interval_for(alternative, middle - half_width, middle + half_width)
        if self.is_ratio:
            with np.errstate(over="ignore"):
                low, high = np.exp([low, high]).tolist()
        if self.sparse and not math.isnan(self.centre):
            # The interval is not centred on the estimate, but must still hold it.
            low = min(low, self.estimate)
            high = max(high, self.estimate)
        return Interval(low, high)

    def _score_interval(
        self, risks: Floats, sizes: Floats, half_width: float, variance: Variance
    ) -> tuple[float, float]:
        """The score interval, with the same share of the variance saved as Branson's has."""
        if self.sparse:
            unbalanced_variance = self.error.variance(variance)
        else:
            unbalanced_variance = unbiased_variance(risks, sizes)
        critical = half_width / math.sqrt(unbalanced_variance)
        low, high = score_interval(risks, sizes, critical)
        adjustment = self.centre - float(risks[1] - risks[0])
        return low + adjustment, high + adjustment
