"""What the record of an analysis has, whatever the number of arms."""

import math
from typing import Any

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.outcomes import binary, continuous, time_to_event
from rerand.stats.inference.sample import AnalysedSubjects
from rerand.stats.inference.trial_data import TrialData

Json = dict[str, Any]

_NULL_QUANTILES = 201


def adjustment(design: Design, spec: AnalysisSpec) -> Json:
    """The names of the covariates and of the strata that the analysis's statistic uses."""
    strata = list(design.balance.strata)
    if STATISTICS[str(spec.statistic)].adjusts:
        covariates = design.adjustment_set(design.outcome(spec.outcome))
        return {"adjusted_for": [covariate.name for covariate in covariates], "strata": strata}

    uses_pairs = design.method.matched and spec.weighting in (None, "equal")
    uses_strata = spec.statistic == "studentized" and not uses_pairs
    return {"adjusted_for": [], "strata": strata if uses_strata else []}


def without_adjustment(design: Design, spec: AnalysisSpec) -> AnalysisSpec:
    """The same analysis by the plain statistic for its type of outcome."""
    statistic = "log-rank" if design.outcome(spec.outcome).time else "studentized"
    return spec.model_copy(update={"statistic": statistic})


def describe_arm(data: TrialData, outcome: Outcome, sample: AnalysedSubjects, arm: int) -> Json:
    """An arm's counts and, if it has any outcome, their summary."""
    members = data.arms == arm
    analysed = members[sample.has_outcome]
    counts: Json = {
        "name": data.design.arm_name(arm),
        "subjects": members.sum(),
        "missing": members.sum() - analysed.sum(),
        "withdrawn": data.withdrawn[members].sum(),
    }
    recorded = data.records[outcome.time or outcome.name][members[data.owners]]
    if data.design.clusters:
        counts["patients"] = len(recorded)
        counts["missing_patients"] = np.isnan(recorded).sum()
    if not analysed.any():
        return counts

    if sample.events is not None:
        is_censored = analysed & (sample.events == 0)
        counts["withdrawn_censored"] = data.withdrawn[sample.has_outcome][is_censored].sum()
        return counts | time_to_event.describe_arm(sample.y[analysed], sample.events[analysed])
    if outcome.type == "binary":
        return counts | binary.describe_arm(sample, analysed, recorded)
    return counts | continuous.describe_arm(sample, analysed)


def null_quantiles(null_distribution: Floats) -> list[float]:
    """Enough of the null distribution to draw it."""
    finite = null_distribution[np.isfinite(null_distribution)]
    if not len(finite):
        return []
    quantiles: list[float] = np.quantile(finite, np.linspace(0, 1, _NULL_QUANTILES)).tolist()
    return quantiles


def storable(value: Any) -> Any:
    """Plain Python, with None for whatever is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
