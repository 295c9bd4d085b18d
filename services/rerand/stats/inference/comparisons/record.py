"""The record of an analysis of more than two arms. It holds numbers and short codes only."""

from dataclasses import dataclass, replace
from typing import Any

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative, AnalysisSpec, Contrast
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference import recording
from rerand.stats.inference.comparisons import trust
from rerand.stats.inference.comparisons.missing import missing_outcomes
from rerand.stats.inference.comparisons.testing import OutcomeTests, check_outcome
from rerand.stats.inference.inversion import rejects
from rerand.stats.inference.many_arms import (
    AlikeResult,
    ContrastResult,
    simultaneous_level,
    step_down,
)
from rerand.stats.inference.trial_data import TrialData, null_effect
from rerand.stats.replay.reference import Reference

Json = dict[str, Any]


def analyse_arms(
    data: TrialData, reference: Reference, spec: AnalysisSpec, *, with_family: bool
) -> Json:
    """The test that all arms are alike, and the comparisons. It has no estimate of its own."""
    design = data.design
    tests = OutcomeTests(data, reference, spec)
    alike = tests.alike()
    arms = [_describe_arm(tests, arm) for arm in range(len(design.arms))]
    comparisons = _comparisons(tests)
    effects = [entry["effect"] for entry in comparisons.values() if "effect" in entry]

    result: Json = {
        "effect": effects[0] if effects else None,
        "observed_statistic": alike.statistic,
        "p_value": alike.pvalue,
        "exact": not any(arm.get("closed_on_outcomes") for arm in arms),
        "comparisons": list(comparisons.values()),
        "replicates": len(reference),
        "missing": alike.missing,
        "cohorts": data.cohorts,
        "periods": max(1, len(data.periods)),
        "arms": arms,
        "null_quantiles": recording.null_quantiles(alike.null_distribution),
        "trust": trust.trust(data, tests.everyone.sample, alike),
        "covariates": trust.standardized_differences(data),
        **recording.adjustment(design, spec),
    }
    if STATISTICS[str(spec.statistic)].adjusts:
        plain = replace(tests, spec=recording.without_adjustment(design, spec))
        result["unadjusted_test"] = {
            "statistic": plain.spec.statistic,
            "p_value": plain.alike().pvalue,
        }
        for contrast, figures in _unadjusted(plain).items():
            if contrast in tests.results:
                comparisons[contrast]["unadjusted"] = figures
    if with_family:
        result["family"] = _family(data, reference)
    return result


def _describe_arm(tests: OutcomeTests, arm: int) -> Json:
    data = tests.data
    described = recording.describe_arm(data, tests.outcome, tests.everyone.sample, arm)
    keys = data.design.arms[arm]
    if keys.closed:
        described["closed_after"] = data.concurrent([arm])
        described["closed_on_outcomes"] = keys.closed_on_outcomes
    return described


@dataclass(frozen=True)
class _Multiplicity:
    """What one comparison must meet, to allow for the others."""

    adjusted_pvalue: float
    simultaneous_level: float


def _multiplicities(tests: OutcomeTests) -> dict[Contrast, _Multiplicity]:
    """All the contrasts that can be tested are one family, a factorial's interactions too."""
    results = list(tests.results.values())
    if not results:
        return {}
    level = simultaneous_level(results, float(tests.spec.level or 0))
    adjusted = [_Multiplicity(pvalue, level) for pvalue in step_down(results)]
    return dict(zip(tests.results, adjusted, strict=True))


def _comparisons(tests: OutcomeTests) -> dict[Contrast, Json]:
    """An entry for every contrast. One that could not be tested has no figures."""
    entries = {contrast: _describe_contrast(tests, contrast) for contrast in tests.contrasts}
    for contrast, multiplicity in _multiplicities(tests).items():
        result = tests.results[contrast]
        intervals = result.intervals(float(tests.spec.level or 0))
        entries[contrast] |= _figures(tests, contrast, intervals[0], multiplicity)
        entries[contrast] |= {
            "intervals": intervals,
            "alternative": result.alternative,
            "observed_statistic": result.statistic,
            "large_sample": not result.exact,
        }
    for contrast in tests.results:
        entries[contrast] |= missing_outcomes(tests, contrast, entries)
    return entries


def _describe_contrast(tests: OutcomeTests, contrast: Contrast) -> Json:
    data = tests.data
    entry = {
        "name": contrast.name,
        "kind": contrast.kind,
        "arms": [data.design.arm_name(arm) for arm in contrast.arms],
        "weights": [contrast.weights[arm] for arm in contrast.arms],
        "analysed": tests.outcome_counts(contrast),
    }
    concurrent = data.concurrent(contrast.arms)
    if concurrent < len(data.arms):
        return entry | {"concurrent_subjects": concurrent}
    return entry


def _figures(
    tests: OutcomeTests, contrast: Contrast, first: Json, multiplicity: _Multiplicity
) -> Json:
    """What is recorded of a contrast by either statistic. `first` is its first interval."""
    result = tests.results[contrast]
    figures = {
        **first,
        "simultaneous_interval": list(result.confidence_interval(multiplicity.simultaneous_level)),
        "p_value": result.pvalue,
        "adjusted_p_value": multiplicity.adjusted_pvalue,
    }
    if tests.spec.margin and contrast.kind != "interaction":
        figures["non_inferiority"] = _non_inferiority(tests, figures)
    return figures


def _non_inferiority(tests: OutcomeTests, figures: Json) -> Json:
    """Whether the effect at the margin is ruled out: allowing for the others, and alone."""
    null = null_effect(tests.outcome, tests.spec)
    if tests.outcome.type == "continuous":
        level = float(tests.spec.level or 0)
        shown = rejects(figures["adjusted_p_value"], level)
        shown_alone = rejects(figures["p_value"], level)
    else:
        shown = _excludes(figures["simultaneous_interval"], null)
        shown_alone = _excludes(figures["interval"], null)
    return {"null": null, "shown": shown, "shown_alone": shown_alone}


def _excludes(interval: list[float], effect: float) -> bool:
    low, high = interval
    return bool(effect < low or high < effect)


def _unadjusted(plain: OutcomeTests) -> dict[Contrast, Json]:
    entries = {}
    for contrast, multiplicity in _multiplicities(plain).items():
        first = next(plain.results[contrast].each_interval(float(plain.spec.level or 0)))
        figures = _figures(plain, contrast, first, multiplicity)
        entries[contrast] = {"statistic": plain.spec.statistic, **figures}
    return entries


@dataclass(frozen=True)
class _Replayed:
    """All that the step-down needs of a result. The results of many outcomes would fill memory."""

    statistic: float
    pvalue: float
    null_distribution: Floats
    alternative: Alternative
    unit: float

    @classmethod
    def of(cls, result: AlikeResult | ContrastResult) -> "_Replayed":
        runs = result.null_distribution
        return cls(result.statistic, result.pvalue, runs, result.alternative, result.measure.unit)

    @property
    def measure(self) -> "_Replayed":
        return self


def _family(data: TrialData, reference: Reference) -> list[Json]:
    """Each outcome by its own analysis. One that cannot be analysed has no p-value.

    The tests that all arms are alike are one family, and all the outcomes' comparisons another.
    """
    design = data.design
    entries = []
    alike_tests: list[tuple[Json, _Replayed]] = []
    contrast_tests: list[tuple[Json, _Replayed]] = []
    for spec in design.prespecified[: len(design.outcomes)]:
        entry = spec.model_dump(include={"outcome", "statistic", "alternative"})
        entries.append(entry)
        try:
            check_outcome(data, spec)
        except ValueError:
            continue
        tests = OutcomeTests(data, reference, spec)
        alike_tests.append((entry, _Replayed.of(tests.alike())))
        entry["comparisons"] = []
        for contrast, result in tests.results.items():
            member = {"name": contrast.name, "estimate": _estimate(result)}
            entry["comparisons"].append(member)
            contrast_tests.append((member, _Replayed.of(result)))

    _add_pvalues(alike_tests)
    _add_pvalues(contrast_tests)
    return entries


def _estimate(result: ContrastResult) -> float:
    """That of the contrast's first interval, without the cost of the interval."""
    for effect in result.scored_effects.values():
        return effect.estimate
    return result.estimate


def _add_pvalues(family: list[tuple[Json, _Replayed]]) -> None:
    if not family:
        return
    adjusted = step_down([test for _, test in family])
    for (entry, test), adjusted_pvalue in zip(family, adjusted, strict=True):
        entry["p_value"] = test.pvalue
        entry["adjusted_p_value"] = adjusted_pvalue
