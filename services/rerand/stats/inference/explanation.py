"""A recorded analysis in plain words: what each interval assumes, and what undermines it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from rerand.stats.design import AnalysisSpec, Design, Outcome, blind_floor
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.inversion import rejects
from rerand.stats.inference.population import by_arm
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
"""A code that is not listed reads as its own words: `median-difference` as "Median difference"."""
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
    "score": ("Score interval", "A large sample"),
    "adjusted-score": (
        "Adjusted score interval",
        "A large sample. The effect is marginal: it compares everyone in one arm with the other",
    ),
    "conditional-score": (
        "Cox regression's score interval",
        "A large sample. The effect is conditional: it compares subjects with the same covariates",
    ),
    "sparse-score": (
        "Score interval, not adjusted because of an empty cell",
        "Rough. With so few events it takes no credit for the covariates",
    ),
    "other-scale": (
        "Wald's interval for the ratio of ratios, not adjusted",
        "A large sample. The p-value is of the risk difference, and need not agree with it",
    ),
    "sparse": (
        "Wald's interval, corrected for an empty cell",
        "Rough. With so few events it takes no credit for the balance",
    ),
}
"""Each method's name, and what it assumes."""
INTERIM = (
    "This is an interim look. Its p-value and intervals allow for no other look: repeated looks "
    "need the protocol's own stopping boundaries."
)


def describe(design: Design, spec: AnalysisSpec, result: Json) -> dict[str, Any]:
    """The fields that the API puts in the place of a two-arm result's, or beside them."""
    words: dict[str, Any] = {
        "intervals": [interval | label(interval) for interval in result["intervals"]],
        "warnings": list(warnings(design, spec, result)),
    }
    if unadjusted := result.get("unadjusted"):
        words["unadjusted"] = unadjusted | label(unadjusted)
    return words


def label(entry: Json) -> dict[str, Any]:
    """The words for one of an analysis's intervals."""
    effect = entry["effect"]
    effect_name = EFFECTS.get(effect, effect.replace("-", " ").capitalize())
    method, assumption = METHODS[entry["method"]]
    if effect == "hazard-ratio":
        assumption += ". Proportional hazards"
    elif effect == "risk-difference" and entry["method"] == "sparse":
        method = "Miettinen and Nurminen's score interval"

    low, high = entry["interval"]
    ratio_from_zero = effect.endswith("ratio") and low == 0
    return {
        "label": f"{effect_name}: {method}",
        "assumption": assumption,
        "unbounded": low is None or high is None or ratio_from_zero,
    }


def warnings(design: Design, spec: AnalysisSpec, result: Json) -> Iterator[str]:
    """Whatever undermines a recorded result. docs/analysis.md lists the limits that are used."""
    alpha = 1 - (spec.level or design.analysis.level)
    outcome = design.outcome(spec.outcome)
    if lacks_an_end({**result, "alternative": spec.alternative}):
        yield "The interval is unbounded: these data and runs cannot rule out any size of effect."
    yield from about_monte_carlo_error(result, alpha)
    if spec.statistic == "rank":
        yield from _about_ties(outcome, spec, result, alpha)
    yield from about_runs(design, result)
    yield from _about_balance(design, result)
    yield from about_statistic(design, spec)
    yield from about_missing_outcomes(design, spec, result)
    if spec.margin and outcome.type != "continuous":
        yield from about_margin(design, result)
    yield from _about_worst_cases(spec, result, alpha)
    yield from _about_scarce_data(result)
    if not spec.margin and outcome.type != "continuous":
        yield from _about_disagreement(outcome, spec, result, alpha)
    yield from about_family(result)


def lacks_an_end(figures: Json) -> bool:
    """Whether `interval` lacks an end that its `alternative` would give it."""
    low, high = figures["interval"]
    lacks_low = low is None and figures["alternative"] != "less"
    lacks_high = high is None and figures["alternative"] != "greater"
    return lacks_low or lacks_high


def about_monte_carlo_error(result: Json, alpha: float) -> Iterator[str]:
    trust = result["trust"]
    if trust["smallest_p_value"] > alpha / 5:
        yield (
            f"No result could have had a p-value below {trust['smallest_p_value']:.2g}, because "
            "there are too few runs or too few possible allocations."
        )
    elif abs(result["p_value"] - alpha) < 2 * trust["monte_carlo_error"]:
        which = "the p-value of the test of all arms" if "comparisons" in result else "the p-value"
        yield f"Another reference set could put {which} on the other side of {alpha:.3g}."


def _about_ties(outcome: Outcome, spec: AnalysisSpec, result: Json, alpha: float) -> Iterator[str]:
    low, high = result["interval"]
    null = null_effect(outcome, spec)
    if None not in (low, high) and low >= high:
        yield (
            "So many outcomes are tied that the interval has shrunk to one point. A shift "
            "describes such an outcome poorly, so go by the p-value."
        )
    holds_null = (low is None or low <= null) and (high is None or null <= high)
    if holds_null and rejects(result["p_value"], 1 - alpha):
        yield f"The interval reaches {null:g} but excludes it: the test rejects {null:g} itself."


def about_runs(design: Design, result: Json) -> Iterator[str]:
    trust = result["trust"]
    runs = result["replicates"]
    if trust["distinct_allocations"] < runs / 2:
        yield (
            f"The {runs:,} runs hold only {trust['distinct_allocations']:,} different allocations, "
            "which costs the test power."
        )
    correlation_of_coins = math.sqrt(2 / math.pi / _subjects(result))
    if trust["mean_correlation"] > max(0.25, 1.5 * correlation_of_coins):
        yield "The possible allocations resemble one another, which costs the test power."
    # Where chances are exact, any spread is the noise of a small reference set.
    has_exact_chances = design.has_exact_chances and result.get("periods", 1) == 1
    if trust["chance_spread"] > 0.05 and not has_exact_chances:
        yield _about_uneven_chances(result)
    # Under the floor of a blinded trial, cohorts are meant to reach their cap.
    if trust["fallback_rate"] > 0.25 and not blind_floor.applies(design):
        # With more arms, a comparison is never exact, and a closure may leave no test that is.
        harmless = "That biases no test" if "comparisons" in result else "The test is still exact"
        yield (
            f"In the runs, {trust['fallback_rate']:.0%} of cohorts never met their threshold. "
            f"{harmless}, but the balance is poorer than planned."
        )


def _about_uneven_chances(result: Json) -> str:
    chances = result["trust"]
    arm = "the first arm"
    advice = "Compare it with the weighted or an adjusted estimate."
    if "chances" in chances:
        chances = max(chances["chances"], key=lambda entry: entry["chance_spread"])
        arm = chances["arm"]
        advice = "Compare it with an adjusted estimate."
    if result["adjusted_for"]:
        advice = "Prefer this adjusted estimate to the unadjusted one."
    return (
        f"Subjects' chances of {arm} range from {chances['lowest_chance']:.2f} to "
        f"{chances['highest_chance']:.2f}, so a plain difference in means may be biased. {advice}"
    )


def _about_balance(design: Design, result: Json) -> Iterator[str]:
    # The limit is 2.5 standard errors under no balancing, and at least 0.1.
    share_product = float(design.share * (1 - design.share))
    limit = max(0.1, 2.5 / math.sqrt(_subjects(result) * share_product))
    yield from about_covariates(result, limit)


def about_covariates(result: Json, limit: float) -> Iterator[str]:
    uneven = []
    for covariate in result["covariates"]:
        if abs(covariate["difference"]) > limit:
            remark = " (which the design does not balance)" if "balanced" in covariate else ""
            uneven.append(covariate["name"] + remark)
    if uneven:
        names = ", ".join(uneven)
        yield f"The arms differ by more than {limit:.2f} standard deviations in: {names}."


def about_statistic(design: Design, spec: AnalysisSpec) -> Iterator[str]:
    outcome = design.outcome(spec.outcome)
    # Shrunk slopes are for trials that are too small for Lin's regression.
    lin_suits = outcome.type != "time-to-event"
    lin_is_safer = lin_suits and spec.statistic not in ("adjusted", "shrunk-ancova")
    if not design.has_equal_arms and lin_is_safer:
        yield (
            "With unequal arms, this statistic can reject too often when only the average effect "
            "is zero. Lin's regression (the adjusted statistic) fits each arm apart, and is safer."
        )
    if spec.statistic == "log-rank" and design.adjustment_set(outcome):
        unused = "covariates or strata" if design.balance.strata else "covariates"
        yield (
            f"The log-rank test and its hazard ratio do not use the design's {unused}: only the "
            "interval allows for their balance. The adjusted-log-rank statistic uses them."
        )


def about_missing_outcomes(design: Design, spec: AnalysisSpec, result: Json) -> Iterator[str]:
    arms = result["arms"]
    if result["missing"]:
        missing = f"The outcome is missing for {by_arm(arms, 'missing', out_of='subjects')}."
        if result["adjusted_for"]:
            yield f"{missing} The result holds only if they are missing at random."
        else:
            yield (
                f"{missing} This test is not adjusted, so it is valid only if whether an outcome "
                "is missing does not depend on the arm. Otherwise it can reject far too often."
                f"{_advice_to_adjust(design, spec)}"
            )
    if any(arm.get("missing_patients") for arm in arms):
        counts = by_arm(arms, "missing_patients", out_of="patients")
        yield (
            f"Among the patients listed, the outcome is missing for {counts}. The test is valid if "
            "whether an outcome is missing does not depend on the arm."
        )


def _advice_to_adjust(design: Design, spec: AnalysisSpec) -> str:
    """A further sentence, if some statistic could adjust this analysis."""
    outcome = design.outcome(spec.outcome)
    is_weighted = spec.weighting not in (None, "equal")
    if is_weighted or STATISTICS[str(spec.statistic)].adjusts or not design.adjustment_set(outcome):
        return ""
    if outcome.time:
        return " The adjusted-log-rank statistic is safer."
    if design.has_equal_arms:
        return " The ancova statistic is safer."
    return " The adjusted statistic is safer."


def about_margin(design: Design, result: Json) -> Iterator[str]:
    yield (
        "The interval decides non-inferiority. The p-value is of no effect, and so tests "
        "superiority: do not report it as the test of the margin."
    )
    if design.clusters and any(_rarer_outcome_count(arm) < 10 for arm in result["arms"]):
        yield "An arm has few events, or few patients without, so the interval may be too narrow."


def _about_worst_cases(spec: AnalysisSpec, result: Json, alpha: float) -> Iterator[str]:
    cases = result.get("worst_cases", ())
    if spec.margin:
        changes = [case["non_inferior"] != result["non_inferiority"]["shown"] for case in cases]
    else:
        significant = result["p_value"] <= alpha
        changes = [(case["p_value"] <= alpha) != significant for case in cases]
    if any(changes):
        yield "The missing outcomes could change the conclusion: see the worst cases."


def _about_scarce_data(result: Json) -> Iterator[str]:
    fewest_outcomes = min(arm["subjects"] - arm["missing"] for arm in result["arms"])
    if fewest_outcomes < 2:
        yield "An arm has only one outcome, so its variance is unknown."
    else:
        yield from about_constant_statistic(result)
    if any(entry["method"].startswith("sparse") for entry in result["intervals"]):
        yield (
            "An arm has no events, or nothing else, so intervals are "
            "rough and a ratio may be undefined."
        )
    if result["intervals"][0]["method"] == "sparse-score":
        yield "With that empty cell, only the p-value is adjusted. The estimates are as observed."


def about_constant_statistic(result: Json) -> Iterator[str]:
    quantiles = result["null_quantiles"]
    never_varies = not quantiles or quantiles[0] == quantiles[-1]
    if never_varies and result["replicates"] > 1:
        yield "Every run gives the same statistic, so this outcome cannot tell the arms apart."


def _about_disagreement(
    outcome: Outcome, spec: AnalysisSpec, result: Json, alpha: float
) -> Iterator[str]:
    low, high = result["interval"]
    no_effect = null_effect(outcome, spec)
    interval_accepts = (low is None or low <= no_effect) and (high is None or no_effect <= high)
    test_accepts = result["p_value"] > alpha
    if interval_accepts != test_accepts:
        yield "The large-sample interval and the exact p-value disagree here. Trust the p-value."


def about_family(result: Json) -> Iterator[str]:
    skipped = [entry["outcome"] for entry in result.get("family", ()) if "p_value" not in entry]
    if skipped:
        yield f"Too few outcomes to analyse, and so left out of the family: {', '.join(skipped)}."


def _subjects(result: Json) -> int:
    return sum(arm["subjects"] for arm in result["arms"])


def _rarer_outcome_count(arm: Json) -> int:
    """In an arm of clusters, the patients with an event or those without, whichever are fewer."""
    with_event: int = arm.get("events", 0)
    without_event: int = arm["patients"] - arm["missing_patients"] - with_event
    return min(with_event, without_event)
