"""A time to event: the hazard ratio, and each arm's Kaplan–Meier curve."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.effects import EffectEstimate
from rerand.stats.inference.large_sample import UNKNOWN_ERROR, Imbalance, SamplingError
from rerand.stats.inference.survival import RiskSets, kaplan_meier

_CURVE_POINTS = 500


def effects(imbalance: Imbalance) -> dict[str, EffectEstimate]:
    return {"hazard-ratio": _hazard_ratio(imbalance)}


def describe_arm(times: Floats, events: Floats) -> dict[str, Any]:
    """One arm's events, its median time, and its curve, thinned for storage."""
    steps, survival, at_risk = kaplan_meier(times, events)
    evenly_spaced = np.linspace(0, len(steps) - 1, min(len(steps), _CURVE_POINTS))
    shown = np.unique(evenly_spaced.astype(int))
    return {
        "events": int(events.sum()),
        "median": _median_time(steps, survival),
        "curve": {"time": steps[shown], "survival": survival[shown], "at_risk": at_risk[shown]},
    }


def _hazard_ratio(imbalance: Imbalance) -> EffectEstimate:
    sample = imbalance.sample
    risk_sets = RiskSets(sample)
    log_ratio = risk_sets.log_hazard_ratio
    influence = risk_sets.influence(log_ratio if math.isfinite(log_ratio) else 0.0)

    if influence is None:
        return EffectEstimate(math.nan, UNKNOWN_ERROR, is_ratio=True, sparse=True, middle=0.0)
    if sample.arm_sizes.min() < 2:
        return EffectEstimate(log_ratio, UNKNOWN_ERROR, is_ratio=True, sparse=True, middle=0.0)
    if math.isinf(log_ratio):
        # Peto's one-step estimate is finite, and has the log-rank variance.
        excess, variance = risk_sets.excess_events()
        error = SamplingError.normal(1 / variance)
        peto = excess / variance
        return EffectEstimate(log_ratio, error, is_ratio=True, sparse=True, middle=peto)

    if sample.covariates is None:
        # The influence itself then shows what the runs balance.
        imbalance = Imbalance(replace(sample, covariates=influence[:, None]))
    return EffectEstimate(log_ratio, imbalance.error(influence), is_ratio=True)


def _median_time(times: Floats, survival: Floats) -> float | None:
    """Where the curve rests at exactly a half, the median is the middle of that step."""
    reaches_half = times[survival <= 0.5 + 1e-9][:1]
    passes_half = times[survival <= 0.5 - 1e-9][:1]
    if not len(reaches_half):
        return None
    return float(np.concatenate([reaches_half, passes_half]).mean())
