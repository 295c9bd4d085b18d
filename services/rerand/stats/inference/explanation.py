"""A recorded analysis in plain words: what each interval assumes, and what undermines it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.inference.trial_data import null_effect

Json = Mapping[str, Any]

EFFECTS = {
    "difference": "Difference in means",
    "blocked-difference": "Difference in means, within strata or pairs",
    "adjusted-difference": "Adjusted difference",
    "shift": "Hodges–Lehmann shift",
    "risk-difference": "Risk difference",
    "risk-ratio": "Risk ratio",
    "odds-ratio": "Odds ratio",
    "hazard-ratio": "Hazard ratio",
}
METHODS = {
    "inversion": ("Inverted randomization test", "The same additive effect in everyone"),
    "neyman": (
        "Branson's interval, Neyman's variance",
        "A large sample. Conservative if effects differ between subjects",
    ),
    "ding-feller-miratrix": (
        "Branson's interval, Ding–Feller–Miratrix variance",
        "A large sample. Takes credit for differences in effect that covariates explain",
    ),
    "hc2": (
        "Lin's regression, HC2 standard error",
        "A large sample, with few covariates for its size",
    ),
    "sparse": (
        "Wald's interval, corrected for an empty cell",
        "Rough. With so few events it takes no credit for the balance",
    ),
}
MISSING = (
    "Subjects with no outcome leave every run alike. That is valid if whether an outcome is "
    "missing does not depend on the arm."
)
MISSING_PATIENTS = (
    "Each cluster counts by the mean of its other patients. That is valid if whether an outcome "
    "is missing does not depend on the arm."
)
INTERIM = (
    "This is an interim look. Its p-value and intervals allow for no other look: repeated looks "
    "need the protocol's own stopping boundaries."
)


def label(entry: Json) -> dict[str, Any]:
    method, assumption = METHODS[entry["method"]]
    if entry["effect"] == "hazard-ratio":
        assumption += ". Proportional hazards"
    elif entry["effect"] == "risk-difference" and entry["method"] == "sparse":
        method = "Miettinen and Nurminen's score interval"
    open_ended = None in entry["interval"] or (
        entry["effect"].endswith("ratio") and not entry["interval"][0]
    )
    return {
        "label": f"{EFFECTS[entry['effect']]}: {method}",
        "assumption": assumption,
        "unbounded": open_ended,
    }


def warnings(design: Design, asked: AnalysisSpec, result: Json) -> Iterator[str]:
    trust, arms, runs = result["trust"], result["arms"], result["replicates"]
    alpha, p = 1 - (asked.level or design.analysis.level), result["p_value"]
    low, high = result["interval"]
    if (low is None and asked.alternative != "less") or (
        high is None and asked.alternative != "greater"
    ):
        yield "The interval is unbounded: these data and runs cannot rule out any size of effect."
    if trust["smallest_p_value"] > alpha / 5:
        yield (
            f"No result could have had a p-value below {trust['smallest_p_value']:.2g}, because "
            "there are too few runs or too few possible allocations."
        )
    elif abs(p - alpha) < 2 * trust["monte_carlo_error"]:
        yield f"Another reference set could put the p-value on the other side of {alpha:.3g}."
    if trust["distinct_allocations"] < runs / 2:
        yield (
            f"The {runs:,} runs hold only {trust['distinct_allocations']:,} different allocations, "
            "which costs the test power."
        )
    subjects = sum(arm["subjects"] for arm in arms)
    if trust["mean_correlation"] > max(0.25, 1.5 * math.sqrt(2 / math.pi / subjects)):
        yield "The possible allocations resemble one another, which costs the test power."
    if trust["chance_spread"] > 0.05:
        yield (
            f"Subjects' chances of the first arm range from {trust['lowest_chance']:.2f} to "
            f"{trust['highest_chance']:.2f}, so a plain difference in means may be biased. "
            "Compare it with the weighted or the adjusted estimate."
        )
    if trust["fallback_rate"] > 0.25:
        yield (
            f"In the runs, {trust['fallback_rate']:.0%} of cohorts never met their threshold. The "
            "test is still exact, but the balance is poorer than planned."
        )
    far = max(0.1, 2.5 / math.sqrt(subjects * float(design.share * (1 - design.share))))
    if uneven := [c["name"] for c in result["covariates"] if abs(c["difference"]) > far]:
        yield f"The arms differ by more than {far:.2f} standard deviations in: {', '.join(uneven)}."
    if design.share != 0.5 and asked.statistic in ("studentized", "difference", "rank"):
        yield (
            "With unequal arms, this statistic can reject too often when only the average effect "
            "is zero. The adjusted statistic is safer."
        )
    yield from _of_data(design, asked, result, alpha)


def _of_margin(design: Design, arms: list[Json]) -> Iterator[str]:
    yield (
        "The interval decides non-inferiority. The p-value is of no effect, and so tests "
        "superiority: do not report it as the test of the margin."
    )
    if design.clusters and any(
        min(a["events"], a["patients"] - a["missing_patients"] - a["events"]) < 10 for a in arms
    ):
        yield "An arm has few events, or few patients without, so the interval may be too narrow."


def _of_data(design: Design, asked: AnalysisSpec, result: Json, alpha: float) -> Iterator[str]:
    arms, outcome = result["arms"], design.outcome(asked.outcome)
    if result["missing"]:
        counts = " and ".join(f"{a['missing']:,} of {a['subjects']:,} in {a['name']}" for a in arms)
        yield f"The outcome is missing for {counts}. {MISSING}"
    if any(arm.get("missing_patients") for arm in arms):
        counts = " and ".join(
            f"{a['missing_patients']:,} of {a['patients']:,} in {a['name']}" for a in arms
        )
        yield f"Among the patients listed, the outcome is missing for {counts}. {MISSING_PATIENTS}"
    if asked.margin and outcome.type != "continuous":
        yield from _of_margin(design, arms)
    if any(
        case["non_inferior"] != result["non_inferiority"]["shown"]
        if asked.margin
        else (case["p_value"] <= alpha) != (result["p_value"] <= alpha)
        for case in result.get("worst_cases", ())
    ):
        yield "The missing outcomes could change the conclusion: see the worst cases."
    if min(arm["subjects"] - arm["missing"] for arm in arms) < 2:
        yield "An arm has only one outcome, so its variance is unknown."
    elif result["null_quantiles"][:1] == result["null_quantiles"][-1:] and result["replicates"] > 1:
        yield "Every run gives the same statistic, so this outcome cannot tell the arms apart."
    if any(entry["method"] == "sparse" for entry in result["intervals"]):
        yield (
            "An arm has no events, or nothing else, so intervals are "
            "rough and a ratio may be undefined."
        )
    if outcome.type != "continuous" and not asked.margin:
        (low, high), nothing = result["interval"], null_effect(outcome, asked)
        covered = (low is None or low <= nothing) and (high is None or nothing <= high)
        if covered == (result["p_value"] <= alpha):
            yield (
                "The large-sample interval and the exact p-value disagree here. Trust the p-value."
            )
    if skipped := [
        entry["outcome"] for entry in result.get("family", ()) if "p_value" not in entry
    ]:
        yield f"Too few outcomes to analyse, and so left out of the family: {', '.join(skipped)}."
