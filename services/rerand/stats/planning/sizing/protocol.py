"""The methods paragraph of a protocol, written from the design itself."""

from collections.abc import Iterator

from rerand.stats.design import AnalysisSpec, Covariate, Design
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing import protocol_arms
from rerand.stats.planning.sizing.answer import Sizing
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.phrases import joined, numbers, units
from rerand.stats.planning.sizing.rivals import COMPLETE
from rerand.stats.planning.sizing.sequential import resized

_WEIGHTS = {
    "equal": "equally",
    "size": "by their size",
    "sample": "by their number of outcomes",
}


def protocol_paragraph(design: Design, sizing: Sizing | None = None) -> str:
    """Write the methods paragraph of a protocol.

    Parameters
    ----------
    design : Design
        The trial's design.
    sizing : Sizing, optional
        A result of `rerand.stats.planning.sizing.size_trial`. The paragraph then also justifies
        the size. If it is for another number of subjects, it replaces the design's cohorts.

    Returns
    -------
    str
        Plain text on the allocation, the balance, concealment and the test. With more than two
        arms it also gives the comparisons and their adjustment, and says which tests are exact.

    Notes
    -----
    The budgets and the expected distance are those of `plan`, which follows Lemma 1 of [1]_. The
    power is that of `power`, which extends Theorem 1 of [2]_. Their docstrings give the formulas.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.
    .. [2] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.

    Examples
    --------
    >>> import textwrap
    >>> from rerand.stats import Design, protocol_paragraph
    >>> design = Design(
    ...     name="example",
    ...     edition=2,
    ...     arms=[{"name": "drug"}, {"name": "placebo"}],
    ...     planned_cohorts=[40, 40, 40],
    ...     covariates=[{"name": "age", "type": "continuous"}],
    ... )
    >>> print(textwrap.fill(protocol_paragraph(design), width=85, max_lines=2))
    The trial will allocate 120 subjects to drug or placebo in the ratio 1:1, in 3
    cohorts of 40. Each cohort will be allocated by sequential rerandomization [...]
    """
    if sizing:
        design = resized(design, sizing.assumptions, sizing.subjects)
    sentences = [*_allocation(design), *_balance(design), *_concealment(design), *_test(design)]
    if sizing:
        sentences.extend(_size(design, sizing))
    return " ".join(sentences)


def _allocation(design: Design) -> Iterator[str]:
    sizes = design.planned_cohorts
    cohorts = "one cohort" if len(sizes) == 1 else f"{len(sizes):,} cohorts of {numbers(sizes)}"
    yield (
        f"The trial will allocate {sum(sizes):,} {units(design)} to "
        f"{joined(design.arm_names, 'or')} in the ratio {protocol_arms.ratio_in_words(design)}, "
        f"in {cohorts}."
    )
    yield from protocol_arms.about_arms(design)
    method = design.method.words
    if design.balance.rerandomize:
        method += " and then rerandomized"
    if design.balance.strata:
        method += f", within strata of {joined(design.balance.strata)}"
    allocated = "They" if design.method.in_turn else "Each cohort"
    yield f"{allocated} will be allocated by {method}."
    yield from protocol_arms.about_chances(design)
    if design.unbalanced:
        names = joined([covariate.name for covariate in design.unbalanced])
        yield f"The baseline data will also include {names}, with no bearing on the allocation."


def _balance(design: Design) -> Iterator[str]:
    if design.method.in_turn:
        yield from _rule_in_turn(design)
        return
    if not design.method.balances or not design.balanced:
        return
    yield from _distance(design)
    planned = plan(design)
    if design.has_threshold:
        yield (
            "With earlier allocations fixed, random allocations of the new cohort will be drawn "
            "until one meets a threshold, set so that the expected number of draws is "
            f"{numbers(planned.budgets)} per cohort ({sum(planned.budgets):,} in all). If none "
            f"does within a cap of {numbers(planned.caps)} draws, the best will be taken."
        )
    elif design.has_budget:
        yield f"There will be {numbers(planned.budgets)} draws per cohort."
    if planned.expected_distance is not None:
        yield (
            f"The expected final distance is {planned.expected_distance:.2g}, against "
            f"{design.width * design.slot_freedom} under complete randomization."
        )


def _rule_in_turn(design: Design) -> Iterator[str]:
    """Those who enroll read the protocol, so it leaves out the values of the concealed keys."""
    options = design.method.options
    withheld = "will be kept from those who enroll until enrollment closes"
    if "block_sizes" in options:
        yield f"The sizes of the blocks {withheld}."
    if "max_imbalance" in options:
        yield (
            "Each allocation is a fair draw among the arms whose counts would stay within a bound "
            f"of each other. The bound {withheld}."
        )
    if design.method.minimizes:
        factors = [_factor(covariate) for covariate in design.balanced]
        yield (
            f"The factors are {joined(factors)}. The arm that would leave the least weighted sum "
            "of the ranges of the arms' counts is preferred, with ties broken at random. The "
            f"chance of taking it {withheld}."
        )
        may_be_missing = [each.name for each in design.balanced if each.missing == "mean"]
        if may_be_missing:
            yield f"A missing value of {joined(may_be_missing, 'or')} will be a level of its own."
    if max(design.planned_cohorts) > 1:
        yield "Those who are enrolled together will be taken in a random order."


def _factor(covariate: Covariate) -> str:
    """A covariate as minimization uses it."""
    details = []
    if covariate.cuts:
        cuts = [f"{cut:.15g}" for cut in covariate.cuts]
        details.append(f"cut at {joined(cuts)}")
    if covariate.weight:
        details.append(f"weight {covariate.weight:g}")
    if not details:
        return covariate.name
    return f"{covariate.name} ({'; '.join(details)})"


def _distance(design: Design) -> Iterator[str]:
    covariates = design.balanced
    # A continuous covariate goes by its column's name, which shows any transform.
    names = [each.name if each.levels else each.columns[0] for each in covariates]
    distance = design.distance.words
    if design.merges_slots:
        distance = distance.replace("arms", "slots")
    yield f"Balance on {joined(names)} will be measured by {distance}."

    tiers = []
    for tier in sorted({each.tier for each in covariates if each.tier}):
        members = [each.name for each in covariates if each.tier == tier]
        tiers.append(joined(members))
    if tiers:
        yield f"The covariates form tiers of falling importance: {'; '.join(tiers)}."
    if design.balance.rule == "intersection":
        yield "Each part of that measure must meet a threshold of its own."
    imputed = [each.name for each in covariates if each.missing == "mean"]
    if imputed:
        yield f"A missing value of {joined(imputed, 'or')} will stand at the mean so far."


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
    has_many_arms = len(design.arms) > 2
    if not design.outcomes:
        yield f"Outcomes will be tested by a randomization test against {runs}."
        if has_many_arms:
            yield from protocol_arms.about_comparisons(
                design, AnalysisSpec(alternative="two-sided")
            )
        return
    spec = design.settle(AnalysisSpec())
    how = _primary_analysis(design, spec, runs)
    yield f"The primary outcome, {spec.outcome}, will be analysed as allocated, by {how}."
    adjustment_set = design.adjustment_set(design.outcome(spec.outcome))
    if adjustment_set and STATISTICS[str(spec.statistic)].adjusts:
        yield f"It will be adjusted for {joined([each.name for each in adjustment_set])}."
    if has_many_arms:
        yield from protocol_arms.about_comparisons(design, spec)
    if spec.alternative != "two-sided":
        way = "higher" if spec.alternative == "greater" else "lower"
        what = "hazard" if design.outcome(spec.outcome).time else "outcome"
        if spec.margin:
            yield f"The non-inferiority margin is {spec.margin:g}; a {way} {what} is better."
        else:
            yield f"The alternative is a {way} {what} with {protocol_arms.treated(design)}."
    if spec.weighting:
        yield f"Clusters will be weighted {_WEIGHTS[spec.weighting]}."
    if design.method.balances and not design.has_exact_chances:
        yield "With unequal arms, each one's chance of an arm varies somewhat with the covariates."


def _primary_analysis(design: Design, spec: AnalysisSpec, runs: str) -> str:
    outcome = design.outcome(spec.outcome)
    if len(design.arms) > 2:
        return (
            "a randomization test that all arms are alike, which compares "
            f"{STATISTICS[str(spec.statistic)].words_for_all_arms} with its values in {runs}"
        )
    if spec.margin and outcome.type != "continuous":
        effect = "hazard ratio" if outcome.time else "risk difference"
        return (
            f"a one-sided {100 * design.analysis.level:g}% large-sample confidence interval for "
            f"the {effect}, which allows for the balance"
        )
    sides = "two-sided" if spec.alternative == "two-sided" else "one-sided"
    statistic = STATISTICS[spec.statistic or "studentized"].words
    if spec.statistic == "studentized" and design.method.matched:
        statistic += " within pairs"
    elif spec.statistic == "studentized" and design.balance.strata:
        statistic += " within strata"
    return f"a {sides} randomization test that compares {statistic} with its values in {runs}"


def _size(design: Design, sizing: Sizing) -> Iterator[str]:
    if sizing.many_arms:
        yield from protocol_arms.about_power(design, sizing.assumptions, sizing.many_arms)
    else:
        yield _power_of_two_arms(design, sizing)
    premises = list(_premises(design, sizing))
    if premises:
        yield f"This assumes {joined(premises)}."
    yield from _calculation(sizing)
    needed = sizing.adjusted_size(COMPLETE)
    if needed:
        yield (
            f"Complete randomization with a covariate-adjusted analysis would need {needed:,} "
            "for the same power."
        )


def _power_of_two_arms(design: Design, sizing: Sizing) -> str:
    assumed = sizing.assumptions
    effect = sizing.effect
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
    return (
        f"With {sizing.subjects:,} {units(design)}, the power to {aim} is "
        f"{min(sizing.power, 0.999):.1%} at the {sides} {100 * assumed.alpha:g}% level."
    )


def _calculation(sizing: Sizing) -> Iterator[str]:
    """How the power was found, and whether a simulation bore it out."""
    assumed = sizing.assumptions
    if sizing.many_arms:
        yield _calculation_for_many_arms(assumed)
    elif assumed.adjusts:
        yield (
            "The calculation uses Student's distribution, and allows for the fitted slopes and "
            "for the imbalance that the design leaves."
        )
    elif assumed.sequential:
        yield (
            "The calculation extends that of Branson, Li and Ding (2024) to the distribution of "
            "the final distance under the planned cohorts and budget."
        )
    if assumed.is_t_based and not assumed.adjusts and not sizing.many_arms:
        yield "The power is that of a non-central t distribution."

    simulation = sizing.simulation
    if simulation:
        step = "corrected" if simulation.corrected else "checked"
        covariates = "pilot data" if simulation.on_pilot else "synthetic covariates"
        yield (
            f"It was {step} by simulating {simulation.trials:,} trials of this design and test on "
            f"{covariates}, in which the power was {simulation.power:.1%} (standard error "
            f"{simulation.error:.1%})."
        )


def _calculation_for_many_arms(assumed: Assumptions) -> str:
    if assumed.is_t_based or assumed.adjusts:
        distributions = "the multivariate t (Dunnett, 1955) and the non-central F"
    else:
        distributions = "the multivariate normal (Dunnett, 1955) and the non-central χ²"
    allowances = ["the fitted slopes"] if assumed.adjusts else []
    allowances += ["the imbalance that the design leaves"] if assumed.balanced else []
    if not allowances:
        return f"The calculation uses {distributions}."
    return f"The calculation uses {distributions}, and allows for {joined(allowances)}."


def _premises(design: Design, sizing: Sizing) -> Iterator[str]:
    assumed = sizing.assumptions
    if assumed.sd:
        spreads = list(dict.fromkeys(f"{sd:.3g}" for sd in assumed.sd))
        yield f"a standard deviation of {joined(spreads)}"
    if assumed.event_rate:
        yield f"events in {assumed.event_rate:.0%} of the {design.arms[-1].name} arm"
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
    if assumed.adjusts and assumed.r2_removed < assumed.r2:
        yield f"{assumed.r2_removed:.0%} explained by those that are adjusted for"
    if assumed.dropout:
        yield f"{assumed.dropout:.0%} of outcomes missing at random"
