"""Where a formula's answer should not be taken as it stands."""

import math
from collections.abc import Iterator

from scipy.special import ndtri

from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.sequential import balancing, cohort_sizes
from rerand.stats.planning.sizing.solving import power_at

CHECKED_SUBJECTS, CHECKED_COHORT, CHECKED_COVARIATES = 120, 30, 12
"""The range over which the sequential formula is compared with simulations."""
CHECKED_EVENTS = 70


def power_loss(assumed: Assumptions, n: float) -> str | None:
    """Theorem 4. It takes a conservative variance, and so effects that vary."""
    gain = (assumed.effect or 0) - assumed.null
    wrong_side = assumed.alternative == ("less" if gain > 0 else "greater")
    if not (assumed.balanced and assumed.sd_effect and gain) or wrong_side:
        return None
    balanced, plain = power_at(assumed, n), power_at(assumed.unbalanced(), n)
    if balanced >= plain - 1e-9:
        return None
    return (
        f"Rerandomization would lose power here: {balanced:.2%}, against {plain:.2%} without it. "
        "Effects that vary (sd_effect) make the test conservative, and the effect is too small "
        "for the better precision to make up for that."
    )


def cautions(assumed: Assumptions, n: float, subjects: int) -> Iterator[str]:
    if message := power_loss(assumed, n):
        yield message
    gain = (assumed.effect or 0) - assumed.null
    if gain and assumed.alternative == ("less" if gain > 0 else "greater"):
        yield (
            f"The effect lies on the wrong side of {assumed.null:g} for the alternative "
            f"{assumed.alternative}. It is the first arm's outcome against the second's."
        )
    if assumed.r2 and not assumed.balanced and assumed.test != "adjusted":
        yield "r2 has no effect here, since nothing rerandomizes on the covariates or adjusts."
    if assumed.balanced and not assumed.r2:
        yield "With r2 at 0, balancing gains nothing. Estimate it from pilot data."
    if assumed.r2 + assumed.strata_r2 > (most := _most_explained(assumed)):
        yield (
            f"Covariates can hardly explain more than {most:.2f} of such an outcome, so with this "
            "r2 the trial may be far too small. Confirm this plan by simulation."
        )
    if (
        subjects < CHECKED_SUBJECTS
        and (count := _allocations(assumed, subjects)) * assumed.tail < 1
    ):
        yield (
            f"So small a trial has at most {count:,} allocations. Its randomization test can "
            "never reach this alpha, whatever the effect, so enroll more."
        )
    balance = balancing(assumed, subjects)
    if (
        subjects < CHECKED_SUBJECTS
        or min(balance.sizes or [subjects]) < CHECKED_COHORT
        or assumed.covariates > CHECKED_COVARIATES
    ) and (assumed.balanced or subjects < CHECKED_COHORT):
        yield (
            f"The formula is for large samples. It is checked for {CHECKED_SUBJECTS} or more "
            f"subjects, in cohorts of {CHECKED_COHORT} or more, with up to {CHECKED_COVARIATES} "
            "covariates. Confirm this plan by simulation."
        )
    if (
        assumed.event_rate
        and assumed.test == "large-sample"
        and assumed.share != 0.5
        and not assumed.margin
    ):
        yield (
            "With unequal arms, Schoenfeld's formula can be several points off either way. Set "
            "test to studentized, for the log-rank test that the trial will use."
        )
    if assumed.event_rate:
        per_event = assumed.variances(assumed.effect or 1, assumed.share)[0]
        if (events := subjects * (1 - assumed.dropout) / per_event) < CHECKED_EVENTS:
            yield (
                f"With about {events:.0f} events, the formula may overstate the power by several "
                "points. Confirm this plan by simulation."
            )
    if assumed.sequential and sum(balance.budgets) < 0.99 * (assumed.budget or 0):
        yield (
            f"Only {sum(balance.budgets):,} of the {assumed.budget:,} draws can be used, since "
            "small cohorts must stay random and small trials testable."
        )
    if assumed.test == "difference" and assumed.share != 0.5 and len(set(assumed.sd or ())) > 1:
        yield (
            "With unequal arms and SDs, the plain difference does not keep its level when only "
            "the average effect is zero. Prefer the adjusted or the studentized statistic."
        )


def _most_explained(assumed: Assumptions) -> float:
    """Branson's R², if normal covariates told each subject's outcome or each cluster's level."""
    share = assumed.share
    if assumed.icc is not None:
        return assumed.icc / assumed.cluster_variance
    if assumed.event_rate or assumed.sd_effect:
        return 1.0
    first, second = assumed.variances(assumed.effect or 0, share)
    slopes = [math.sqrt(first), math.sqrt(second)]
    if assumed.risk:
        cuts = ndtri([assumed.risk + (assumed.effect or 0), assumed.risk])
        slopes = [math.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi) for cut in cuts]
    mixed = (1 - share) * slopes[0] + share * slopes[1]
    return mixed**2 / ((1 - share) * first + share * second)


def _allocations(assumed: Assumptions, subjects: int) -> int:
    if assumed.pair_correlation:
        return int(2 ** math.ceil(subjects / 2))
    total = 1
    for size in cohort_sizes(assumed, subjects):
        due = round(size * assumed.share, 9)
        total *= sum(math.comb(size, count) for count in {math.floor(due), math.ceil(due)})
    return total
