"""Who an analysis is of, what it adjusts for, and what it assumes of missing outcomes, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.inference.tipping.wording import TippingWords

Json = Mapping[str, Any]

_NOT_RECORDED = "The version of rerand that made this analysis recorded no tipping point."


def describe(design: Design, spec: AnalysisSpec, result: Json) -> dict[str, Any]:
    """The sentences that the API adds to a recorded result, by their fields."""
    words: dict[str, Any] = {
        "adjustment": adjustment_in_words(result),
        "population": _population(design, result),
    }
    if not is_anything_missing(result):
        return words

    words["missing_assumption"] = _assumption(design, spec, result)
    if "comparisons" in result:
        return words | {"tipping_summary": _of_comparisons(result["comparisons"])}
    words["tipping_summary"] = _NOT_RECORDED
    if point := result.get("tipping_point"):
        names = [arm["name"] for arm in result["arms"]]
        words |= TippingWords(point, names, has_margin=bool(spec.margin)).fields()
    return words


def _of_comparisons(comparisons: Sequence[Json]) -> str:
    """How to read the comparisons' own tipping points, and which comparisons can have none."""
    sentences = []
    if any("tipping_point" in comparison for comparison in comparisons):
        sentences.append(
            "Each pair of arms that lacks some outcomes has its own. It is judged at the level "
            "that allows for the other comparisons, whose conclusions are held as they are."
        )
    names = [comparison["name"] for comparison in comparisons if len(comparison["arms"]) > 2]
    of_more_arms = f", or for a contrast of more than two: {'; '.join(names)}" if names else ""
    sentences.append(f"None is given for the test of all the arms{of_more_arms}.")
    return " ".join(sentences)


def is_anything_missing(result: Json) -> bool:
    keys = ("missing", "missing_patients", "withdrawn_censored")
    return any(arm.get(key) for arm in result["arms"] for key in keys)


def by_arm(arms: Sequence[Json], key: str, out_of: str) -> str:
    """As in "2 of 40 in drug and 0 of 40 in placebo"."""
    return in_a_sentence(
        [f"{arm.get(key, 0):,} of {arm[out_of]:,} in {arm['name']}" for arm in arms]
    )


def adjustment_in_words(used: Json) -> str:
    """From a result's `adjusted_for` and `strata`."""
    strata = in_a_sentence(used["strata"])
    others = [name for name in used["adjusted_for"] if name not in used["strata"]]
    covariates = in_a_sentence(others)
    if covariates and strata:
        return f"Adjusted for {covariates}, and stratified by {strata}."
    if covariates:
        return f"Adjusted for {covariates}."
    if strata:
        return f"Stratified by {strata}, and adjusted for nothing else."
    return "Not adjusted for covariates."


def in_a_sentence(names: list[str]) -> str:
    """As "age, weight and sex"."""
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _population(design: Design, result: Json) -> str:
    arms = result["arms"]
    units = "clusters" if design.clusters else "subjects"
    randomized = sum(arm["subjects"] for arm in arms)
    withdrawn = sum(arm["withdrawn"] for arm in arms)
    including = f", including {withdrawn:,} who withdrew" if withdrawn else ""
    sentences = [
        f"Intention to treat: all {randomized:,} {units} stay in the arm to which they were "
        f"randomized{including}."
    ]

    if result["missing"]:
        counted = [{**arm, "analysed": arm["subjects"] - arm["missing"]} for arm in arms]
        counts = by_arm(counted, "analysed", out_of="subjects")
        sentences.append(f"The analysis is of those with this outcome (complete cases): {counts}.")
    if any(arm.get("missing_patients") for arm in arms):
        counts = by_arm(arms, "missing_patients", out_of="patients")
        sentences.append(
            f"A cluster counts by the mean of its patients. Those with no outcome are left out: "
            f"{counts}."
        )
    if any(arm.get("withdrawn_censored") for arm in arms):
        counts = by_arm(arms, "withdrawn_censored", out_of="subjects")
        sentences.append(f"Those who withdrew with no event count until censored: {counts}.")
    if not is_anything_missing(result):
        sentences.append("No outcome is missing.")
    return " ".join(sentences)


def _assumption(design: Design, spec: AnalysisSpec, result: Json) -> str:
    given = "the arm"
    others = "the others in their arm"
    if result["adjusted_for"]:
        given = "the arm and the adjustment set"
        others += " with the same covariates"
    elif result["strata"]:
        given = "the arm and the stratum"
        others += " and stratum"

    if design.outcome(spec.outcome).time:
        return (
            f"Nothing is imputed. The estimate assumes that loss to follow-up is at random given "
            f"{given}: those who were lost went on with the same hazard as {others}."
        )
    sentence = (
        f"Nothing is imputed. The estimate assumes that outcomes are missing at random given "
        f"{given}: those who lack one are like {others}."
    )
    if any(arm.get("missing_patients") for arm in result["arms"]):
        sentence += " Patients who lack one are taken to be like the others in their cluster."
    return sentence
