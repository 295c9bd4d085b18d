"""One analysis of a trial, as the service records it and `rerand verify` recomputes it.

The record holds numbers and short codes only. `explanation` puts them into words. With more
than two arms, the work is done in `comparisons`.
"""

from collections.abc import Mapping
from typing import Any

from rerand.faults import Fault, InputError
from rerand.stats.arms import FIRST_ARM, SECOND_ARM
from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference import diagnostics, family
from rerand.stats.inference.comparisons.record import analyse_arms
from rerand.stats.inference.comparisons.testing import check_outcome
from rerand.stats.inference.intervals import Intervals
from rerand.stats.inference.inversion import search
from rerand.stats.inference.randomization import run_test
from rerand.stats.inference.recording import (
    adjustment,
    describe_arm,
    null_quantiles,
    storable,
    without_adjustment,
)
from rerand.stats.inference.sample import checked_sample
from rerand.stats.inference.statistics import COMPUTATIONS
from rerand.stats.inference.tipping.missing import with_worst_case
from rerand.stats.inference.tipping.model import PrimaryTest
from rerand.stats.inference.tipping.search import tipping_point
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.replay.reference import Reference

Json = dict[str, Any]


def check(data: TrialData, spec: AnalysisSpec) -> None:
    """Refuse whatever `analyse` could not do, without needing the reference set."""
    try:
        if len(data.design.arms) > 2:
            check_outcome(data, spec)
        else:
            _check_two_arms(data, spec)
    except ValueError as cause:
        fault = Fault(str(cause), column=spec.outcome)
        raise InputError("The outcome cannot be analysed", [fault]) from None


def analyse(
    data: TrialData, reference: Reference, spec: AnalysisSpec, *, with_family: bool = False
) -> Json:
    """The whole result, as plain JSON. `spec` must have its defaults filled in."""
    if len(data.design.arms) > 2:
        result = analyse_arms(data, reference, spec, with_family=with_family)
    else:
        result = _analyse_two_arms(data, reference, spec, with_family=with_family)
    plain_result: Json = storable(result)
    return plain_result


def _check_two_arms(data: TrialData, spec: AnalysisSpec) -> None:
    arguments = data.arguments(spec)
    sample = checked_sample(
        arguments["y"],
        data.assignment,
        reference=[data.assignment],
        covariates=arguments["covariates"],
        events=arguments.get("events"),
        strata=arguments.get("strata"),
    )
    check_statistic = COMPUTATIONS[spec.statistic].check if spec.statistic else None
    if check_statistic:
        check_statistic(sample)


def _analyse_two_arms(
    data: TrialData, reference: Reference, spec: AnalysisSpec, *, with_family: bool
) -> Json:
    design = data.design
    outcome = design.outcome(spec.outcome)
    test = run_test(reference=reference, **data.arguments(spec))
    intervals = Intervals(design, spec, test)
    entries = list(intervals)
    first = entries[0]
    arms = [describe_arm(data, outcome, test.sample, arm) for arm in (FIRST_ARM, SECOND_ARM)]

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
        "null_quantiles": null_quantiles(test.null_distribution),
        "trust": diagnostics.trust(data, test, intervals.r2(data.balanced_or_stratified)),
        "covariates": diagnostics.standardized_differences(data),
        **adjustment(design, spec),
    }
    if STATISTICS[str(spec.statistic)].adjusts:
        result["unadjusted"] = _unadjusted(data, reference, spec)
    if not outcome.time and _weighs_by_chances(design):
        result["weighted_estimate"] = test.weighted_estimate
    if spec.margin:
        result["non_inferiority"] = intervals.non_inferiority(first)
    some_missing = test.missing or any(arm.get("missing_patients") for arm in arms)
    if outcome.type == "binary" and some_missing:
        result["worst_cases"] = [
            _worst_case(data, reference, spec, arm_with_events=SECOND_ARM),
            _worst_case(data, reference, spec, arm_with_events=FIRST_ARM),
        ]
    if point := tipping_point(data, spec, PrimaryTest.of(test, test.sample), result):
        result["tipping_point"] = point
    if with_family:
        result["family"] = _family(data, reference)
    return result


def as_first_released(
    result: Mapping[str, Any], data: TrialData, reference: Reference, spec: AnalysisSpec
) -> Json:
    """A result of the rank statistic, with the interval that the first release recorded.

    That release kept the ends where its search had stopped, even if they crossed.
    """
    test = run_test(reference=reference, **data.arguments(spec))
    level = spec.level or data.design.analysis.level
    found = search(test.measure, test.null, test.sample.unit, level, test.alternative)
    ends = storable(list(found))
    first, *others = result["intervals"]
    return {**result, "interval": ends, "intervals": [first | {"interval": ends}, *others]}


def _weighs_by_chances(design: Design) -> bool:
    """Whether subjects' chances may differ. Edition 1 takes it that they always may."""
    has_exact_chances = design.defaults.allocates_to_slots and design.has_exact_chances
    return not design.has_equal_arms and not has_exact_chances


def _unadjusted(data: TrialData, reference: Reference, spec: AnalysisSpec) -> Json:
    plain = without_adjustment(data.design, spec)
    statistic = plain.statistic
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


def _worst_case(
    data: TrialData, reference: Reference, spec: AnalysisSpec, arm_with_events: int
) -> Json:
    """The result if every missing outcome were an event in one arm, and none in the other."""
    filled = with_worst_case(data, str(spec.outcome), (FIRST_ARM, SECOND_ARM), arm_with_events)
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
