"""A binary outcome: the risk difference, the risk ratio and the odds ratio.

Every array of two here is of the second arm and then the first.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.effects import EffectEstimate
from rerand.stats.inference.large_sample import UNKNOWN_ERROR, Imbalance, SamplingError
from rerand.stats.inference.outcomes import continuous
from rerand.stats.inference.sample import AnalysedSubjects


def effects(imbalance: Imbalance) -> dict[str, EffectEstimate]:
    """Each effect is a difference of the risks on some scale: plain, log or log odds."""
    sample = imbalance.sample
    risks = sample.arm_means(sample.y)
    sizes = sample.arm_sizes

    # If the table of arm by outcome has an empty cell, each gains a half (Haldane and Anscombe).
    sparse = sample.has_empty_cell
    p = risks
    if sparse:
        p = (risks * sizes + 0.5) / (sizes + 1)

    def on_scale(observed: Floats, corrected: Floats, slopes: Floats) -> EffectEstimate:
        """From the risks and from p on one scale, and that scale's derivative at p."""
        centre = float(observed[1]) - float(observed[0])
        if math.isnan(centre):
            error = UNKNOWN_ERROR
        elif sparse:
            variances = slopes**2 * p * (1 - p) / (sizes + 1)
            error = SamplingError.normal(float(variances.sum()))
        else:
            error = imbalance.error(sample.y * slopes[sample.assignment])
        middle = float(corrected[1] - corrected[0])
        return EffectEstimate(centre, error, sparse=sparse, middle=middle)

    with np.errstate(divide="ignore", invalid="ignore"):
        log_risks = np.log(risks)
        log_odds = np.log(risks / (1 - risks))
    difference = on_scale(risks, p, slopes=np.ones(2))
    risk_ratio = on_scale(log_risks, np.log(p), slopes=1 / p)
    odds_ratio = on_scale(log_odds, np.log(p / (1 - p)), slopes=1 / (p * (1 - p)))
    return {
        "risk-difference": replace(difference, risks_and_sizes=(risks, sizes.astype(np.float64))),
        "risk-ratio": replace(risk_ratio, is_ratio=True),
        "odds-ratio": replace(odds_ratio, is_ratio=True),
    }


def describe_arm(
    sample: AnalysedSubjects, in_arm: NDArray[np.bool_], recorded: Floats
) -> dict[str, Any]:
    """One arm's events and risk. `recorded` has each of its patients' outcomes."""
    return {"events": int(np.nansum(recorded))} | continuous.describe_arm(sample, in_arm)
