"""Figures with standard errors, from batches that are independent of one another."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, Field

from rerand.stats.arrays import Floats


class Estimate(BaseModel):
    value: float
    error: float = Field(description="Its standard error")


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
