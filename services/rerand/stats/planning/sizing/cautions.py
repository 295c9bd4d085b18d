"""Where a formula's answer should not be taken as it stands."""

import math
from collections.abc import Iterator

from scipy.special import ndtri

from rerand.stats.design.editions import EDITIONS
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.sequential import balancing, cohort_sizes
from rerand.stats.planning.sizing.solving import power_at

# The formulas have been compared with simulations over this range.
CHECKED_SUBJECTS = 120
CHECKED_COHORT = 30
CHECKED_COVARIATES = 12
CHECKED_EVENTS = 70


def cautions(assumed: Assumptions, n: float, subjects: int, *, simulated: bool) -> Iterator[str]:
    """The warnings for a trial of n, which rounds to `subjects`, and may have been simulated."""
    message = power_loss(assumed, n)
    if message:
        yield message
    if assumed.effect_on_wrong_side:
        yield (
            f"The effect lies on the wrong side of {assumed.null:g} for the alternative "
            f"{assumed.alternative}. It is the first arm's outcome against the second's."
        )
    yield from _about_r2(assumed)
    if not assumed.has_many_arms:
        yield from _about_allocations(assumed, subjects)
    if not simulated:
        yield from _about_size(assumed, subjects)
    if assumed.event_rate and not simulated:
        yield from _about_events(assumed, subjects)
    if assumed.sequential:
        yield from _about_budget(assumed, subjects)
    unequal_sds = assumed.sd and assumed.sd[0] != assumed.sd[1]
    if assumed.test == "difference" and not assumed.has_equal_arms and unequal_sds:
        yield (
            "With unequal arms and SDs, the plain difference does not keep its level when only "
            "the average effect is zero. Prefer the adjusted or the studentized statistic."
        )


def power_loss(assumed: Assumptions, n: float) -> str | None:
    """Theorem 4 of Branson, Li and Ding. It needs a conservative test, and so effects that vary."""
    has_effect = (assumed.effect or 0) != assumed.null and not assumed.effect_on_wrong_side
    if not (assumed.balanced and assumed.sd_effect and has_effect):
        return None
    balanced = power_at(assumed, n)
    unbalanced = power_at(assumed.unbalanced(), n)
    if balanced >= unbalanced - 1e-9:
        return None
    return (
        f"Rerandomization would lose power here: {balanced:.2%}, against {unbalanced:.2%} without "
        "it. Effects that vary (sd_effect) make the test conservative, and the effect is too small "
        "for the better precision to make up for that."
    )


def _about_r2(assumed: Assumptions) -> Iterator[str]:
    if assumed.r2 and not assumed.balanced and not assumed.adjusts:
        yield "r2 has no effect here, since nothing rerandomizes on the covariates or adjusts."
    if assumed.balanced and not assumed.r2:
        yield "With r2 at 0, balancing gains nothing. Estimate it from pilot data."
    most = _most_explained(assumed)
    if assumed.r2 + assumed.strata_r2 > most:
        yield (
            f"Covariates can hardly explain more than {most:.2f} of such an outcome, so with this "
            "r2 the trial may be far too small. Confirm this plan by simulation."
        )


def _about_allocations(assumed: Assumptions, subjects: int) -> Iterator[str]:
    if subjects < CHECKED_SUBJECTS:
        allocations = _possible_allocations(assumed, subjects)
        if allocations * assumed.tail < 1:
            yield (
                f"So small a trial has at most {allocations:,} allocations. Its randomization test "
                "can never reach this alpha, whatever the effect, so enroll more."
            )


def _about_size(assumed: Assumptions, subjects: int) -> Iterator[str]:
    smallest_cohort = min(balancing(assumed, subjects).sizes, default=subjects)
    is_checked = (
        subjects >= CHECKED_SUBJECTS
        and smallest_cohort >= CHECKED_COHORT
        and assumed.covariates <= CHECKED_COVARIATES
    )
    # Adjustment leaves the balance little to do, so then only the subjects for each slope count.
    if assumed.adjusts and not assumed.r2_left_to_balance:
        is_checked = subjects >= max(CHECKED_SUBJECTS, 10 * assumed.slopes)

    # With no balancing it is the textbook formula, which fails only in a very small trial.
    is_textbook = not assumed.balanced and not assumed.slopes
    if not is_checked and (not is_textbook or subjects < CHECKED_COHORT):
        yield (
            f"The formula is for large samples. It is checked for {CHECKED_SUBJECTS} or more "
            f"subjects, in cohorts of {CHECKED_COHORT} or more, with up to {CHECKED_COVARIATES} "
            "covariates. Confirm this plan by simulation."
        )


def _about_events(assumed: Assumptions, subjects: int) -> Iterator[str]:
    if assumed.test == "large-sample" and not assumed.has_equal_arms and not assumed.margin:
        yield (
            "With unequal arms, Schoenfeld's formula can be several points off either way. Set "
            "test to studentized, for the log-rank test that the trial will use."
        )
    ratio, share = _first_against_control(assumed)
    subjects_per_event, _ = assumed.variances(ratio, share)
    events = subjects * (1 - assumed.dropout) / subjects_per_event
    if events < CHECKED_EVENTS * assumed.arm_count / 2:
        yield (
            f"With about {events:.0f} events, the formula may overstate the power by several "
            "points. Confirm this plan by simulation."
        )


def _about_budget(assumed: Assumptions, subjects: int) -> Iterator[str]:
    usable = sum(balancing(assumed, subjects).budgets)
    if usable < 0.99 * (assumed.budget or 0):
        reason = "small cohorts must stay random and small trials testable"
        if assumed.blinded and EDITIONS[assumed.edition].floors_blinded_cohorts:
            reason += ", and in a blinded trial one known arm must tell little about the others"
        yield f"Only {usable:,} of the {assumed.budget:,} draws can be used, since {reason}."


def _most_explained(assumed: Assumptions) -> float:
    """Branson's R², if normal covariates told each subject's outcome or each cluster's level."""
    if assumed.icc is not None:
        return assumed.icc / assumed.cluster_variance
    if assumed.event_rate or assumed.sd_effect:
        return 1.0
    effect, share = _first_against_control(assumed)
    first, second = assumed.variances(effect, share)
    if assumed.risk:
        cuts = ndtri([assumed.risk + effect, assumed.risk])
        slopes = [math.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi) for cut in cuts]
    else:
        slopes = [math.sqrt(first), math.sqrt(second)]
    mixed_slope = (1 - share) * slopes[0] + share * slopes[1]
    return mixed_slope**2 / ((1 - share) * first + share * second)


def _first_against_control(assumed: Assumptions) -> tuple[float, float]:
    """The first arm's effect, and its share of those two arms."""
    effect = assumed.null if assumed.effect is None else assumed.effect
    first, *_ = assumed.arm_effects(effect, assumed.arm_count, assumed.factor_count)
    shares = assumed.shares
    return first, shares[0] / (shares[0] + shares[-1])


def _possible_allocations(assumed: Assumptions, subjects: int) -> int:
    if assumed.pair_correlation:
        return int(2 ** math.ceil(subjects / 2))
    total = 1
    for size in cohort_sizes(assumed, subjects):
        due = round(size * assumed.share, 9)
        first_arm_counts = {math.floor(due), math.ceil(due)}
        total *= sum(math.comb(size, count) for count in first_arm_counts)
    return total
