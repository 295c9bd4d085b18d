"""Figures with standard errors, from batches that are independent of one another."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, Field
from scipy.special import stdtrit

from rerand.stats.arrays import Floats

_CONFIDENCE = 0.99
"""It is one-sided, and strict because several differences are looked at together."""
_LEAST_GAIN = 0.005


class Estimate(BaseModel):
    value: float
    error: float = Field(description="Its standard error")

    def __neg__(self) -> "Estimate":
        return Estimate(value=0.0 - self.value, error=self.error)


def mean_of(batches: Floats | Sequence[float]) -> Estimate:
    values = np.asarray(batches, float)
    return Estimate(value=values.mean(), error=values.std(ddof=1) / math.sqrt(len(values)))


def rate_of(batches: Floats | Sequence[float], trials: int) -> Estimate:
    """A few batches can agree by luck, so the error is never below the binomial one."""
    mean = mean_of(batches)
    rate = min(1.0, max(0.0, mean.value))
    smoothed = (rate * trials + 1) / (trials + 2)  # This is never 0 or 1.
    binomial_error = math.sqrt(smoothed * (1 - smoothed) / trials)
    return Estimate(value=rate, error=max(mean.error, binomial_error))


def is_clear(gain: Estimate, batches: int) -> bool:
    """Whether a gain in power is at least half a point, and more than noise would explain."""
    beyond_noise = stdtrit(batches - 1, _CONFIDENCE) * gain.error
    return bool(gain.value > max(_LEAST_GAIN, beyond_noise))


def in_points(difference: Estimate) -> str:
    """A difference between two shares, in words."""
    return f"{100 * difference.value:z.1f} points (SE {100 * difference.error:.1f})"
