"""One analysis of a trial, as the service records it and `rerand verify` recomputes it.

The record holds numbers and short codes only. `explanation` puts them into words.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rerand.faults import Fault, InputError
from rerand.stats.arms import FIRST_ARM, SECOND_ARM, as_arms
from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference import diagnostics, family
from rerand.stats.inference.intervals import Intervals
from rerand.stats.inference.inversion import search
from rerand.stats.inference.outcomes import binary, continuous, time_to_event
from rerand.stats.inference.randomization import run_test
from rerand.stats.inference.result import RandomizationResult
from rerand.stats.inference.sample import Sample, checked_sample
from rerand.stats.inference.statistics import COMPUTATIONS
from rerand.stats.inference.tipping.search import tipping_point
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.replay.reference import Reference

Json = dict[str, Any]

_NULL_QUANTILES = 201


def check(data: TrialData, spec: AnalysisSpec) -> None:
    """Refuse whatever `analyse` could not do, without needing the reference set."""
    arguments = data.arguments(spec)
    check_statistic = COMPUTATIONS[spec.statistic].check if spec.statistic else None
    try:
        sample = checked_sample(
            arguments["y"],
            data.assignment,
            reference=[data.assignment],
            covariates=arguments["covariates"],
            events=arguments.get("events"),
            strata=arguments.get("strata"),
        )
        if check_statistic:
            check_statistic(sample)
    except ValueError as cause:
        fault = Fault(str(cause), column=spec.outcome)
        raise InputError("The outcome cannot be analysed", [fault]) from None


def analyse(
    data: TrialData, reference: Reference, spec: AnalysisSpec, *, with_family: bool = False
) -> Json:
    """The whole result, as plain JSON. `spec` must have its defaults filled in."""
    design = data.design
    outcome = design.outcome(spec.outcome)
    test = run_test(reference=reference, **data.arguments(spec))
    intervals = Intervals(design, spec, test)
    entries = list(intervals)
    first = entries[0]
    arms = [_describe_arm(data, outcome, test.sample, arm) for arm in (FIRST_ARM, SECOND_ARM)]

    result = {
        "effect": first["effect"],
        "estimate": first["estimate"],
        "interval": first["interval"],
        "intervals": entries,
        "observed_statistic": test.statistic,
        "p_value": test.pvalue,
        "replicates": len(reference),
        "missing": test.missing,
        "cohorts": data.cohorts,
        "arms": arms,
        "null_quantiles": _null_quantiles(test),
        "trust": diagnostics.trust(data, test, intervals.r2(data.balanced_or_stratified)),
        "covariates": diagnostics.standardized_differences(data),
        **adjustment(design, spec),
    }
    if STATISTICS[str(spec.statistic)].adjusts:
        result["unadjusted"] = _unadjusted(data, reference, spec)
    if not outcome.time and design.share != 0.5:
        result["weighted_estimate"] = test.weighted_estimate
    if spec.margin:
        result["non_inferiority"] = intervals.non_inferiority(first)
    some_missing = test.missing or any(arm.get("missing_patients") for arm in arms)
    if outcome.type == "binary" and some_missing:
        result["worst_cases"] = [
            _worst_case(data, reference, spec, arm_with_events=SECOND_ARM),
            _worst_case(data, reference, spec, arm_with_events=FIRST_ARM),
        ]
    if point := tipping_point(data, spec, test, result):
        result["tipping_point"] = point
    if with_family:
        result["family"] = _family(data, reference)
    storable: Json = _storable(result)
    return storable


def adjustment(design: Design, spec: AnalysisSpec) -> Json:
    """The names of the covariates and of the strata that the analysis's statistic uses."""
    strata = list(design.balance.strata)
    if STATISTICS[str(spec.statistic)].adjusts:
        covariates = design.adjustment_set(design.outcome(spec.outcome))
        return {"adjusted_for": [covariate.name for covariate in covariates], "strata": strata}

    uses_pairs = design.method.matched and spec.weighting in (None, "equal")
    uses_strata = spec.statistic == "studentized" and not uses_pairs
    return {"adjusted_for": [], "strata": strata if uses_strata else []}


def as_first_released(
    result: Mapping[str, Any], data: TrialData, reference: Reference, spec: AnalysisSpec
) -> Json:
    """A result of the rank statistic, with the interval that the first release recorded.

    That release kept the ends where its search had stopped, even if they crossed.
    """
    test = run_test(reference=reference, **data.arguments(spec))
    level = spec.level or data.design.analysis.level
    found = search(test.measure, test.null, test.sample.unit, level, test.alternative)
    ends = _storable(list(found))
    first, *others = result["intervals"]
    return {**result, "interval": ends, "intervals": [first | {"interval": ends}, *others]}


def _unadjusted(data: TrialData, reference: Reference, spec: AnalysisSpec) -> Json:
    """The same analysis by the plain statistic for its type of outcome."""
    statistic = "log-rank" if data.design.outcome(spec.outcome).time else "studentized"
    plain = spec.model_copy(update={"statistic": statistic})
    first, figures = _main_figures(data, reference, plain)
    return {"statistic": statistic, "effect": first["effect"], "method": first["method"], **figures}


def _main_figures(data: TrialData, reference: Reference, spec: AnalysisSpec) -> tuple[Json, Json]:
    """A further analysis's first interval, and the few figures that are recorded of it."""
    test = run_test(reference=reference, **data.arguments(spec))
    intervals = Intervals(data.design, spec, test)
    first = intervals.first()
    figures = {"estimate": first["estimate"], "interval": first["interval"], "p_value": test.pvalue}
    if spec.margin:
        figures["non_inferior"] = intervals.non_inferiority(first)["shown"]
    return first, figures


def _describe_arm(data: TrialData, outcome: Outcome, sample: Sample, arm: int) -> Json:
    members = data.arms == arm
    analysed = as_arms(sample.assignment) == arm
    counts: Json = {
        "name": data.design.arm_name(arm),
        "subjects": members.sum(),
        "missing": members.sum() - analysed.sum(),
        "withdrawn": data.withdrawn[members].sum(),
    }
    if sample.events is not None:
        is_censored = analysed & (sample.events == 0)
        counts["withdrawn_censored"] = data.withdrawn[sample.has_outcome][is_censored].sum()
        return counts | time_to_event.describe_arm(sample.y[analysed], sample.events[analysed])

    recorded = data.records[outcome.name][members[data.owners]]
    if data.design.clusters:
        counts["patients"] = len(recorded)
        counts["missing_patients"] = np.isnan(recorded).sum()
    if outcome.type == "binary":
        return counts | binary.describe_arm(sample, analysed, recorded)
    return counts | continuous.describe_arm(sample, analysed)


def _null_quantiles(test: RandomizationResult) -> list[float]:
    """Enough of the null distribution to draw it."""
    finite = test.null_distribution[np.isfinite(test.null_distribution)]
    if not len(finite):
        return []
    quantiles: list[float] = np.quantile(finite, np.linspace(0, 1, _NULL_QUANTILES)).tolist()
    return quantiles


def _worst_case(
    data: TrialData, reference: Reference, spec: AnalysisSpec, arm_with_events: int
) -> Json:
    """The result if every missing outcome were an event in one arm, and none in the other."""
    column = str(spec.outcome)

    # A subject with no record at all gets one, whose outcome is missing.
    record_counts = np.bincount(data.owners, minlength=len(data.arms))
    unrecorded = np.flatnonzero(record_counts == 0)
    owners = np.append(data.owners, unrecorded)
    values = np.append(data.records[column], np.full(len(unrecorded), np.nan))

    values = np.where(np.isnan(values), data.arms[owners] == arm_with_events, values)
    filled = replace(data, owners=owners, records={column: values})
    _, figures = _main_figures(filled, reference, spec)
    return figures


def _family(data: TrialData, reference: Reference) -> list[Json]:
    """Each outcome by its own analysis. One that cannot be analysed has no p-value."""
    design = data.design
    entries = []
    tested = []
    run_pvalues = []
    for spec in design.prespecified[: len(design.outcomes)]:
        entry = spec.model_dump(include={"outcome", "statistic", "alternative"})
        entries.append(entry)
        try:
            check(data, spec)
        except InputError:
            continue
        test = run_test(reference=reference, **data.arguments(spec))
        entry["estimate"] = Intervals(design, spec, test).estimate
        entry["p_value"] = test.pvalue
        tested.append(entry)
        run_pvalues.append(family.run_pvalues(test))

    if tested:
        for entry, adjusted in zip(tested, family.step_down_from(run_pvalues), strict=True):
            entry["adjusted_p_value"] = adjusted
    return entries


def _storable(value: Any) -> Any:
    """Plain Python, with None for whatever is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
