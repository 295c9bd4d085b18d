"""The methods paragraph of a protocol, written from the design itself."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing.answer import COMPLETE, Sizing
from rerand.stats.planning.sizing.sequential import resized

_STATISTICS = {
    "studentized": "the studentized difference in means",
    "difference": "the difference in means",
    "adjusted": "the studentized, covariate-adjusted difference in means (Lin, 2013)",
    "rank": "Wilcoxon's rank sum",
    "log-rank": "the log-rank statistic",
}
_WEIGHTS = {
    "equal": "equally",
    "size": "by their size",
    "sample": "by their number of outcomes",
}
_LISTED = 12
"""Cohorts, past which a sentence gives only their range."""


def protocol_paragraph(design: Design, sizing: Sizing | None = None) -> str:
    """Plain text on the allocation and the test, and on the size if that has been worked out.

    A sizing for another number of subjects than the design's also replaces its cohorts.
    """
    if sizing:
        design = resized(design, sizing.assumptions, sizing.subjects)
    sentences = [*_allocation(design), *_balance(design), *_concealment(design), *_test(design)]
    return " ".join([*sentences, *(_size(design, sizing) if sizing else ())])


def _allocation(design: Design) -> Iterator[str]:
    sizes, (first, second) = design.planned_cohorts, design.arms
    ratio = design.share / (1 - design.share)
    short = max(ratio.numerator, ratio.denominator) <= 100
    parts = (ratio.numerator, ratio.denominator) if short else (first.weight, second.weight)
    cohorts = "one cohort" if len(sizes) == 1 else f"{len(sizes):,} cohorts of {_numbers(sizes)}"
    yield (
        f"The trial will allocate {sum(sizes):,} {_units(design)} to {first.name} or "
        f"{second.name} in the ratio {parts[0]:g}:{parts[1]:g}, in {cohorts}."
    )
    strata = f", within strata of {_joined(design.balance.strata)}" if design.balance.strata else ""
    again = " and then rerandomized" if design.balance.rerandomize else ""
    yield f"Each cohort will be allocated by {design.method.words}{again}{strata}."


def _balance(design: Design) -> Iterator[str]:
    balance, planned = design.balance, plan(design)
    if balance.method == "complete" or not design.balanced:
        return
    names = [c.name if c.levels else c.columns[0] for c in design.balanced]
    yield f"Balance on {_joined(names)} will be measured by {design.distance.words}."
    if tiers := sorted({c.tier for c in design.balanced if c.tier}):
        members = (_joined([c.name for c in design.balanced if c.tier == t]) for t in tiers)
        yield f"The covariates form tiers of falling importance: {'; '.join(members)}."
    if balance.rule == "intersection":
        yield "Each part of that measure must meet a threshold of its own."
    if filled := [c.name for c in design.balanced if c.missing == "mean"]:
        yield f"A missing value of {_joined(filled, 'or')} will stand at the mean so far."
    if design.has_threshold:
        yield (
            "With earlier allocations fixed, random allocations of the new cohort will be drawn "
            "until one meets a threshold, set so that the expected number of draws is "
            f"{_numbers(planned.budgets)} per cohort ({sum(planned.budgets):,} in all). If none "
            f"does within a cap of {_numbers(planned.caps)} draws, the best will be taken."
        )
    elif design.has_budget:
        yield f"There will be {_numbers(planned.budgets)} draws per cohort."
    if planned.expected_distance is not None:
        yield (
            f"The expected final distance is {planned.expected_distance:.2g}, against "
            f"{design.width} under complete randomization."
        )


def _concealment(design: Design) -> Iterator[str]:
    yield (
        "No allocation exists before a cohort is enrolled. All draws follow from a secret seed, "
        "whose hash is recorded when the trial is created, so that they can be replayed and "
        "verified after unblinding."
    )
    if design.blinded:
        yield "The arms will stay masked until the outcomes are locked."


def _test(design: Design) -> Iterator[str]:
    runs = f"{design.analysis.replicates:,} replays of this same allocation procedure"
    if not design.outcomes:
        yield f"Outcomes will be tested by a randomization test against {runs}."
        return
    asked = design.settle(AnalysisSpec())
    sides = "two-sided" if asked.alternative == "two-sided" else "one-sided"
    statistic = _STATISTICS[asked.statistic or "studentized"]
    if asked.statistic == "studentized" and design.method.matched:
        statistic += " within pairs"
    elif asked.statistic == "studentized" and design.balance.strata:
        statistic += " within strata"
    how = f"a {sides} randomization test that compares {statistic} with its values in {runs}"
    if asked.margin and (outcome := design.outcome(asked.outcome)).type != "continuous":
        effect = "hazard ratio" if outcome.time else "risk difference"
        how = (
            f"a one-sided {100 * design.analysis.level:g}% large-sample confidence interval for "
            f"the {effect}, which allows for the balance"
        )
    yield f"The primary outcome, {asked.outcome}, will be analysed as allocated, by {how}."
    if asked.alternative != "two-sided":
        way = "higher" if asked.alternative == "greater" else "lower"
        what = "hazard" if asked.statistic == "log-rank" else "outcome"
        if asked.margin:
            yield f"The non-inferiority margin is {asked.margin:g}; a {way} {what} is better."
        else:
            yield f"The alternative is a {way} {what} with {design.arms[0].name}."
    if asked.weighting:
        yield f"Clusters will be weighted {_WEIGHTS[asked.weighting]}."
    if design.share != Fraction(1, 2) and design.balance.method != "complete":
        yield "With unequal arms, each one's chance of an arm varies somewhat with the covariates."


def _size(design: Design, sizing: Sizing) -> Iterator[str]:
    assumed, effect = sizing.assumptions, sizing.effect
    if assumed.risk:
        target = f"a risk of {assumed.risk + effect:.1%} against {assumed.risk:.1%}"
    elif assumed.event_rate:
        target = f"a hazard ratio of {effect:.3g}"
    else:
        target = f"a difference in means of {effect:.3g}"
    sides = "two-sided" if assumed.alternative == "two-sided" else "one-sided"
    named = f" in {assumed.outcome}" if assumed.outcome else ""
    aim = f"detect {target}{named}"
    if assumed.margin:
        aim = f"show non-inferiority{named} by a margin of {assumed.margin:g}, given {target},"
    yield (
        f"With {sizing.subjects:,} {_units(design)}, the power to {aim} is "
        f"{min(sizing.power, 0.999):.1%} at the {sides} {100 * assumed.alpha:g}% level."
    )
    if premises := list(_premises(design, sizing)):
        yield f"This assumes {_joined(premises)}."
    if assumed.sequential:
        yield (
            "The calculation extends that of Branson, Li and Ding (2024) to the distribution of "
            "the final distance under the planned cohorts and budget."
        )
    if needed := sizing.adjusted_size(COMPLETE):
        yield (
            f"Complete randomization with a covariate-adjusted analysis would need {needed:,} "
            "for the same power."
        )


def _premises(design: Design, sizing: Sizing) -> Iterator[str]:
    assumed = sizing.assumptions
    if assumed.sd:
        spreads = list(dict.fromkeys(f"{sd:.3g}" for sd in assumed.sd))
        yield f"a standard deviation of {_joined(spreads)}"
    if assumed.event_rate:
        yield f"events in {assumed.event_rate:.0%} of the {design.arms[1].name} arm"
    if assumed.sd_effect:
        yield f"individual effects with a standard deviation of {assumed.sd_effect:.3g}"
    if assumed.cluster_size:
        yield (
            f"{assumed.cluster_size:g} patients per cluster with an intracluster correlation of "
            f"{assumed.icc:g}"
        )
    if assumed.pair_correlation:
        yield f"a correlation of {assumed.pair_correlation:.2g} within pairs"
    if assumed.strata_r2:
        yield f"strata that explain {assumed.strata_r2:.0%} of the variance"
    if assumed.r2:
        yield f"covariates that explain {assumed.r2:.0%} of the variance"
    if assumed.dropout:
        yield f"{assumed.dropout:.0%} of outcomes missing at random"


def _units(design: Design) -> str:
    return "clusters" if design.clusters else "subjects"


def _numbers(values: Sequence[int]) -> str:
    if len(set(values)) == 1:
        return f"{values[0]:,}"
    if len(values) > _LISTED:
        return f"{min(values):,} to {max(values):,}"
    return _joined([f"{value:,}" for value in values])


def _joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]
