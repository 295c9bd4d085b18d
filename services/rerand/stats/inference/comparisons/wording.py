"""A recorded analysis of more than two arms in plain words: its labels, notes and warnings."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.inference import explanation
from rerand.stats.inference.inversion import rejects
from rerand.stats.inference.population import in_a_sentence
from rerand.stats.inference.tipping.wording import TippingWords

Json = Mapping[str, Any]

_FEW_OUTCOMES = 5


def describe(design: Design, spec: AnalysisSpec, result: Json) -> dict[str, Any]:
    """The fields that the API puts in the place of a recorded result's, or beside them."""
    return {
        "comparisons": [_described(design, spec, entry, result) for entry in result["comparisons"]],
        "notes": list(_notes(design, spec, result)),
        "warnings": list(_warnings(design, spec, result)),
    }


def _described(
    design: Design, spec: AnalysisSpec, comparison: Json, result: Json
) -> dict[str, Any]:
    words: dict[str, Any] = {
        "title": _title(design, comparison),
        "label": _label(comparison, result),
    }
    if "p_value" in comparison:
        words["intervals"] = [_with_label(each, comparison) for each in comparison["intervals"]]
    if point := comparison.get("tipping_point"):
        words |= TippingWords(point, comparison["arms"], has_margin=bool(spec.margin)).fields()
    return {**comparison, **words}


def _with_label(interval: Json, comparison: Json) -> dict[str, Any]:
    words = explanation.label(interval)
    if interval["method"] == "inversion":
        words["assumption"] = "A large sample, since the other arms' effects are estimated"
    if comparison["kind"] != "pair":
        words["assumption"] = words["assumption"].replace("one arm with the other", "each arm")
    return {**interval, **words}


def _title(design: Design, comparison: Json) -> str:
    """The comparison's name, with whatever a reader needs to tell its direction."""
    name: str = comparison["name"]
    if comparison["kind"] == "interaction":
        return f"Interaction {name}"
    if comparison["kind"] == "main-effect":
        factor = next(factor for factor in design.factors or () if factor.name == name)
        levels = f" ({' against '.join(factor.levels)})" if factor.levels else ""
        return f"Main effect of {name}{levels}"
    pair = " against ".join(comparison["arms"])
    if comparison["kind"] == "pair" and name != pair:
        return f"{name} ({pair})"
    return name


def _label(comparison: Json, result: Json) -> str:
    """What kind of test the comparison had, and of whom."""
    if "p_value" not in comparison:
        if 0 in comparison["analysed"]:
            return "Not tested: an arm has no outcomes"
        return "Not tested: too few outcomes for this statistic"

    label = "Large-sample" if comparison["large_sample"] else "Exact"
    if "concurrent_subjects" in comparison:
        label += f", on the first {comparison['concurrent_subjects']:,} enrolled"
    if set(_closed_on_outcomes(result)).intersection(comparison["arms"]):
        label += ", and biased by the closure"
    return label


def _notes(design: Design, spec: AnalysisSpec, result: Json) -> Iterator[str]:
    """How to read the comparisons."""
    tested = _tested(result)
    if tested:
        yield (
            "Each comparison is a large-sample test: the arms' estimated effects are taken off the "
            "outcomes, apart from the effect that is tested, and the trial is then replayed."
        )
    if len(tested) > 1:
        level = spec.level or design.analysis.level
        yield (
            f"The adjusted p-values allow for the {len(tested)} comparisons, by the step-down "
            f"maximum over the replays. In a large sample, the simultaneous intervals all hold at "
            f"once with a chance of {100 * level:g}%. The other p-values and intervals are each "
            "for one comparison."
        )
        yield from _about_stepping_down(spec, tested, level)
    for comparison in result["comparisons"]:
        if comparison["kind"] == "weighted":
            weighted = zip(comparison["weights"], comparison["arms"], strict=True)
            weights = in_a_sentence([f"{weight:.3g} for {arm}" for weight, arm in weighted])
            yield f"The weights of “{comparison['name']}” are {weights}."
    kinds = {comparison["kind"] for comparison in result["comparisons"]}
    if design.factors:
        yield (
            "A main effect is a factor's effect, averaged equally over the levels of the other "
            "factors. An interaction is how much one factor's effect changes with the level of "
            "another. If there is one, a main effect is still that average, but it is not the "
            "treatment's effect either alone or in combination: read those from the cells."
        )
    if "interaction" in kinds and result["effect"] == "hazard-ratio":
        yield (
            "An interaction's estimate is a ratio of hazard ratios: that of one factor with the "
            "other's treatment, over that without it."
        )
    if "interaction" in kinds and spec.alternative != "two-sided":
        yield "An interaction is always tested on both sides, and with no margin."
    if spec.margin and tested:
        yield "The finding on non-inferiority allows for all the comparisons."
    for arm in result["arms"]:
        if "closed_after" in arm:
            yield (
                f"The arm {arm['name']} closed after {arm['closed_after']:,} were enrolled. It is "
                "compared only with those, and every replay closes it at the same point."
            )
    for comparison in tested:
        if "concurrent_subjects" in comparison:
            by_arm = zip(comparison["analysed"], comparison["arms"], strict=True)
            counts = in_a_sentence([f"{count:,} in {arm}" for count, arm in by_arm])
            yield f"So “{comparison['name']}” uses the outcomes of {counts}."
    if result["periods"] > 1:
        yield (
            "The test of all arms compares subjects within the periods between closures, so that "
            "a drift in the outcomes over time does not pass for an effect."
        )


def _about_stepping_down(spec: AnalysisSpec, tested: list[Json], level: float) -> Iterator[str]:
    """Why a simultaneous interval can seem to contradict its adjusted p-value."""
    if spec.margin:
        return
    rejected = [entry for entry in tested if rejects(entry["adjusted_p_value"], level)]
    at_odds = [entry for entry in rejected if _holds_no_effect(entry)]
    if at_odds:
        yield (
            "The adjusted p-value finds an effect, but the simultaneous interval does not rule out "
            f"that there is none, for: {_names(at_odds)}. The intervals do not step down, and so "
            "are stricter. The adjusted p-value decides."
        )


def _holds_no_effect(comparison: Json) -> bool:
    no_effect = 1 if comparison["effect"].endswith("ratio") else 0
    low, high = comparison["simultaneous_interval"]
    return (low is None or low <= no_effect) and (high is None or no_effect <= high)


def _warnings(design: Design, spec: AnalysisSpec, result: Json) -> Iterator[str]:
    """Whatever undermines the result. docs/comparing.md lists those that two arms lack."""
    level = spec.level or design.analysis.level
    outcome = design.outcome(spec.outcome)
    yield from _about_closures(result)
    yield from _about_untested(result)
    yield from _about_interactions(result, level)
    yield from explanation.about_monte_carlo_error(result, 1 - level)
    yield from _about_precision(result, 1 - level)
    yield from explanation.about_runs(design, result)
    yield from _about_balance(result)
    yield from explanation.about_statistic(design, spec)
    yield from explanation.about_missing_outcomes(design, spec, result)
    if spec.margin and outcome.type != "continuous":
        yield from explanation.about_margin(design, result)
    yield from _about_worst_cases(result)
    yield from _about_scarce_data(result)
    yield from explanation.about_family(result)


def _about_closures(result: Json) -> Iterator[str]:
    for name in _closed_on_outcomes(result):
        yield (
            f"The decision to close {name} looked at this trial's outcomes, which the replays "
            "cannot repeat. So the test is no longer exact for that arm, and neither is the test "
            f"that all arms are alike, which includes it. The estimates for {name} are biased by "
            "the selection. If the decision also weighed the other arms, so are theirs."
        )


def _about_untested(result: Json) -> Iterator[str]:
    untested = [entry for entry in result["comparisons"] if "p_value" not in entry]
    if untested:
        yield f"Too few outcomes to test, and so left out of the adjustment: {_names(untested)}."
    empty = [arm["name"] for arm in result["arms"] if arm["missing"] == arm["subjects"]]
    if empty:
        yield f"With no outcomes, the test of all arms says nothing of {in_a_sentence(empty)}."


def _about_interactions(result: Json, level: float) -> Iterator[str]:
    """By the unadjusted p-value, since it is worse to miss an interaction than to suspect one."""
    interactions = [entry for entry in _tested(result) if entry["kind"] == "interaction"]
    suspected = [entry for entry in interactions if rejects(entry["p_value"], level)]
    if suspected:
        yield (
            f"There are signs of an interaction: {_names(suspected)}. The main effects of those "
            "factors are then averages of effects that differ, so read the cells too."
        )


def _about_precision(result: Json, alpha: float) -> Iterator[str]:
    unbounded = [entry for entry in _tested(result) if explanation.lacks_an_end(entry)]
    if unbounded:
        yield f"These data and runs cannot rule out any size of effect for: {_names(unbounded)}."

    error = math.sqrt(alpha * (1 - alpha) / result["replicates"])
    near = [
        entry for entry in _tested(result) if abs(entry["adjusted_p_value"] - alpha) < 2 * error
    ]
    if near:
        yield (
            f"Another reference set could put the adjusted p-value on the other side of "
            f"{alpha:.3g} for: {_names(near)}."
        )


def _about_balance(result: Json) -> Iterator[str]:
    # Each difference is the largest of several, so the limit is 3 standard errors, and not 2.5.
    smallest_arm = min(arm["subjects"] for arm in result["arms"] if arm["subjects"])
    limit = max(0.1, 3 * math.sqrt(2 / smallest_arm))
    yield from explanation.about_covariates(result, limit)


def _about_worst_cases(result: Json) -> Iterator[str]:
    with_cases = [entry for entry in result["comparisons"] if "worst_cases" in entry]
    changeable = [entry for entry in with_cases if entry["tipping_point"]["in_both_arms"]]
    if changeable:
        yield (
            f"The missing outcomes could change the conclusion for: {_names(changeable)}. "
            "See the worst cases."
        )


def _about_scarce_data(result: Json) -> Iterator[str]:
    tested = _tested(result)
    small = [entry for entry in tested if min(entry["analysed"]) < _FEW_OUTCOMES]
    if small:
        yield (
            f"An arm has fewer than {_FEW_OUTCOMES} outcomes, so a large-sample test is rough for: "
            f"{_names(small)}."
        )
    sparse = [entry for entry in tested if entry["method"].startswith("sparse")]
    if sparse:
        yield (
            "An arm has no events, or nothing else, so intervals are rough and a ratio may be "
            f"undefined for: {_names(sparse)}."
        )
    yield from explanation.about_constant_statistic(result)


def _tested(result: Json) -> list[Json]:
    return [comparison for comparison in result["comparisons"] if "p_value" in comparison]


def _closed_on_outcomes(result: Json) -> list[str]:
    return [arm["name"] for arm in result["arms"] if arm.get("closed_on_outcomes")]


def _names(comparisons: Iterable[Json]) -> str:
    return "; ".join(comparison["name"] for comparison in comparisons)
