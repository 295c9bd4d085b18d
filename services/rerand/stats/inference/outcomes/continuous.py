"""A continuous outcome: the difference in means. Clusters' shares of events use it too."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rerand.stats.inference.effects import EffectEstimate
from rerand.stats.inference.large_sample import UNKNOWN_ERROR, Imbalance
from rerand.stats.inference.sample import AnalysedSubjects


def effects(imbalance: Imbalance) -> dict[str, EffectEstimate]:
    sample = imbalance.sample
    weights = np.ones(len(sample.y)) if sample.weights is None else sample.weights
    mean_weights = sample.arm_means(weights)
    means = sample.arm_means(weights * sample.scaled) / mean_weights
    residuals = sample.scaled - means[sample.assignment]
    influence = residuals * weights / mean_weights[sample.assignment]

    error = imbalance.error(influence * sample.unit)
    # Clusters with no events at all would otherwise get an interval of no width.
    if sample.arm_sizes.min() < 2 or np.abs(influence).max() < 1e-12:
        error = UNKNOWN_ERROR
    difference = float(means[1] - means[0]) * sample.unit
    return {"difference": EffectEstimate(difference, error)}


def describe_arm(sample: AnalysedSubjects, in_arm: NDArray[np.bool_]) -> dict[str, Any]:
    """The mean and the standard deviation of one arm's outcomes."""
    y = sample.y[in_arm]
    weights = None if sample.weights is None else sample.weights[in_arm]
    return {
        "mean": np.average(y, weights=weights),
        "sd": y.std(ddof=1) if len(y) > 1 else None,
    }
