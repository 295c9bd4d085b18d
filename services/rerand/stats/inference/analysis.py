"""One analysis of a trial, as the service records it and `rerand verify` recomputes it.

The record holds numbers and short codes only. `explanation` puts them into words.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rerand.faults import Fault, InputError
from rerand.stats.allocation.coding import standardize
from rerand.stats.arms import FIRST_ARM, SECOND_ARM, as_arms
from rerand.stats.design import AnalysisSpec, Outcome
from rerand.stats.inference import RandomizationResult, family, randomization_test
from rerand.stats.inference.adjusted import check_fit
from rerand.stats.inference.diversity import diversity
from rerand.stats.inference.intervals import Intervals
from rerand.stats.inference.large_sample import Imbalance
from rerand.stats.inference.sample import Sample, checked_sample
from rerand.stats.inference.survival import kaplan_meier
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.replay.reference import Reference

Json = dict[str, Any]

_CURVE_POINTS = 500
_QUANTILES = 201


def check(evidence: TrialData, asked: AnalysisSpec) -> None:
    """Refuse now whatever `analyse` could not do."""
    given = evidence.arguments(asked)
    try:
        sample = checked_sample(
            given["y"],
            evidence.assignment,
            [evidence.assignment],
            covariates=evidence.coded,
            events=given.get("events"),
        )
        if asked.statistic == "adjusted":
            check_fit(sample)
    except ValueError as cause:
        fault = Fault(str(cause), column=asked.outcome)
        raise InputError("The outcome cannot be analysed", [fault]) from None


def analyse(
    evidence: TrialData, reference: Reference, asked: AnalysisSpec, *, with_family: bool = False
) -> Json:
    design, given = evidence.design, evidence.arguments(asked)
    outcome, test = design.outcome(asked.outcome), randomization_test(reference=reference, **given)
    found = Intervals(design, asked, test)
    intervals = list(found)
    arms = [_arm(evidence, outcome, test.sample, arm) for arm in (FIRST_ARM, SECOND_ARM)]
    finite = test.null_distribution[np.isfinite(test.null_distribution)]
    result = {
        **{key: intervals[0][key] for key in ("effect", "estimate", "interval")},
        "intervals": intervals,
        "observed_statistic": test.statistic,
        "p_value": test.pvalue,
        "replicates": len(reference),
        "missing": test.missing,
        "cohorts": evidence.cohorts,
        "arms": arms,
        "null_quantiles": np.quantile(finite, np.linspace(0, 1, _QUANTILES)) if len(finite) else [],
        "trust": _trust(evidence, test, next(iter(found.effects.values())).error.r2()),
        "covariates": _standardized_differences(evidence),
    }
    if not outcome.time and design.share != 0.5:
        result["weighted_estimate"] = test.weighted_estimate
    if asked.margin:
        result["non_inferiority"] = found.non_inferiority(intervals[0])
    if outcome.type == "binary" and (test.missing or any(a.get("missing_patients") for a in arms)):
        result["worst_cases"] = [
            _worst_case(evidence, reference, asked, arm) for arm in (SECOND_ARM, FIRST_ARM)
        ]
    if with_family:
        result["family"] = _family(evidence, reference)
    storable: Json = _storable(result)
    return storable


def _arm(evidence: TrialData, outcome: Outcome, sample: Sample, index: int) -> Json:
    members = evidence.arms == index
    in_sample = as_arms(sample.real) == index
    y = sample.y[in_sample]
    arm: Json = {
        "name": evidence.design.arm_name(index),
        "subjects": members.sum(),
        "missing": members.sum() - len(y),
        "withdrawn": evidence.withdrawn[members].sum(),
    }
    if sample.events is None:
        values = evidence.records[outcome.name][members[evidence.owners]]
        if evidence.design.clusters:
            arm |= {"patients": len(values), "missing_patients": np.isnan(values).sum()}
        if outcome.type == "binary":
            arm["events"] = int(np.nansum(values))
        weights = None if sample.weights is None else sample.weights[in_sample]
        mean = np.average(y, weights=weights)
        return arm | {"mean": mean, "sd": y.std(ddof=1) if len(y) > 1 else None}
    events = sample.events[in_sample]
    times, survival, at_risk = kaplan_meier(y, events)
    shown = np.unique(np.linspace(0, len(times) - 1, min(len(times), _CURVE_POINTS)).astype(int))
    # Where the curve rests at exactly a half, the median is the middle of that step.
    halfway = [times[survival <= 0.5 + side][:1] for side in (1e-9, -1e-9)]
    return arm | {
        "events": int(events.sum()),
        "median": np.concatenate(halfway).mean() if len(halfway[0]) else None,
        "curve": {"time": times[shown], "survival": survival[shown], "at_risk": at_risk[shown]},
    }


def _trust(evidence: TrialData, test: RandomizationResult, r2: float) -> Json:
    reference, sides = test.sample.reference, 2 if test.alternative == "two-sided" else 1
    varied, summary = (
        diversity(evidence.assignment, reference),
        reference.summary(evidence.design, evidence.cohorts),
    )
    everyone = np.ones(len(evidence.arms), bool)
    whole = replace(
        test.sample,
        y=everyone * 0.0,
        real=evidence.assignment,
        kept=everyone,
        covariates=evidence.coded,
    )
    vectors = Imbalance(whole).vectors
    nu = float((vectors**2).mean()) if vectors.size else 1.0
    return {
        "monte_carlo_error": test.monte_carlo_error,
        "smallest_p_value": min(1.0, sides * (1 + varied.repeats) / (1 + len(reference))),
        "distinct_allocations": varied.distinct,
        "mean_correlation": varied.correlation,
        **{
            k: summary[k]
            for k in ("lowest_chance", "highest_chance", "chance_spread", "fallback_rate")
        },
        "nu": nu,
        "r2": r2,
        "variance_saved": (1 - nu) * r2,
    }


def _standardized_differences(evidence: TrialData) -> list[Json]:
    """In standard deviations over everyone."""
    z, first = (
        standardize(evidence.coded) * math.sqrt(len(evidence.arms) - 1),
        evidence.arms == FIRST_ARM,
    )
    gaps = z[first].mean(axis=0) - z[~first].mean(axis=0)
    return [
        {"name": n, "difference": gap} for n, gap in zip(evidence.design.columns, gaps, strict=True)
    ]


def _worst_case(
    evidence: TrialData, reference: Reference, asked: AnalysisSpec, favoured: int
) -> Json:
    """With every missing outcome an event in one arm, and none in the other."""
    name, size = str(asked.outcome), len(evidence.arms)
    unheard = np.flatnonzero(np.bincount(evidence.owners, minlength=size) == 0)
    owners = np.append(evidence.owners, unheard)
    values = np.append(evidence.records[name], np.full(len(unheard), np.nan))
    values = np.where(np.isnan(values), evidence.arms[owners] == favoured, values)
    filled = replace(evidence, owners=owners, records={name: values})
    test = randomization_test(reference=reference, **filled.arguments(asked))
    found = Intervals(evidence.design, asked, test)
    first = next(iter(found))
    case = {"estimate": first["estimate"], "interval": first["interval"], "p_value": test.pvalue}
    return case | ({"non_inferior": found.non_inferiority(first)["shown"]} if asked.margin else {})


def _family(evidence: TrialData, reference: Reference) -> list[Json]:
    """Each outcome by its own analysis. One that cannot be analysed has no p-value."""
    entries, pvalues, design = [], {}, evidence.design
    for place, asked in enumerate(design.prespecified[: len(design.outcomes)]):
        entries.append(asked.model_dump(include={"outcome", "statistic", "alternative"}))
        try:
            check(evidence, asked)
        except InputError:
            continue
        test = randomization_test(reference=reference, **evidence.arguments(asked))
        entries[-1] |= {"estimate": test.estimate, "p_value": test.pvalue}
        pvalues[place] = family.run_pvalues(test)
    adjusted = family.step_down_from(list(pvalues.values())) if pvalues else []
    for place, value in zip(pvalues, adjusted, strict=True):
        entries[place]["adjusted_p_value"] = value
    return entries


def _storable(value: Any) -> Any:
    """Plain Python, with null for whatever is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
