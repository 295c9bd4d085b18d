"""What the author of a design should know about its budget, chances, strata and covariates."""

from collections.abc import Iterator

from rerand import limits
from rerand.stats.allocation import budgets
from rerand.stats.design import Design, blind_floor, editions, guard

_FEW_COLUMNS = 8
_SMALLEST_BLOCKS_IN_A_STRATUM = 4
"""An average stratum should hold the ratio this many times: 8 subjects at 1:1."""


def plan_warnings(design: Design, cohort_budgets: list[int]) -> Iterator[str]:
    """`cohort_budgets` are those that the planned cohorts would get."""
    if design.method.in_turn:
        yield from _about_strata(design)
        return
    yield from _about_budget(design, cohort_budgets)
    yield from _about_swaps(design)
    yield from _about_covariates(design)
    yield from _about_chances(design)


def _about_chances(design: Design) -> Iterator[str]:
    if design.has_exact_chances:
        return
    if design.method.balances:
        effect = (
            "With unequal arms, a subject's chance of each arm varies with the covariates, more so "
            "in small cohorts. For someone with a rare level it can be 0 or 1, and the difference "
            "in means can be slightly biased."
        )
    else:
        effect = (
            "With unequal arms, a subject's chance of each arm varies a little with their place "
            "in the trial, if the ratio does not divide the cohorts."
        )
    yield f"{effect} The test of no effect in anyone stays exact. {_way_to_exact_chances(design)}"


def _way_to_exact_chances(design: Design) -> str:
    if sum(design.ratio) > limits.SLOTS:
        choice = (
            f"weights that are whole numbers with a sum of at most {limits.SLOTS}, such as 2:1 or "
            f"3:2, in edition {editions.NEWEST}"
        )
    elif design.method.takes_slots:
        choice = f"edition = {editions.NEWEST}"
    else:
        choice = f'the method "rerandomization", in edition {editions.NEWEST}'
    return f"For exactly the stated chances, create the trial with {choice}."


def _about_budget(design: Design, cohort_budgets: list[int]) -> Iterator[str]:
    sizes = design.planned_cohorts
    requested = budgets.requested_shares(design, sizes) if design.has_budget else []
    granted = sum(cohort_budgets)
    if granted < sum(requested):
        reason = _why_lowered(design, requested, granted)
        if reason:
            yield f"The budget is lowered from {sum(requested):,} to {granted:,} draws, {reason}."

    # Where the guard leaves each cohort a second draw, it has counted that enough remain.
    held_to = guard.guard_for(design, sizes)
    if held_to.least_share == 1 and not guard.keeps_allocations(design, cohort_budgets, sizes):
        opening = "Even with no balancing, this" if max(cohort_budgets) == 1 else "This"
        yield (
            f"{opening} trial has fewer than {held_to.allocations:,} possible allocations, so its "
            "test has little power."
        )


def _why_lowered(design: Design, requested: list[int], granted: int) -> str | None:
    """The reason, or None if it is only the floor that every blinded trial has by default."""
    sizes = design.planned_cohorts
    held_to = guard.guard_for(design, sizes)
    has_two_draws_each = held_to.least_share == 2 and granted == 2 * len(sizes)
    if not has_two_draws_each and not guard.keeps_allocations(design, requested, sizes):
        is_as_written = held_to.allocations == design.balance.min_allocations
        source = "min_allocations" if is_as_written else "min_allocations, in a trial of this size"
        return (
            f"to keep about {held_to.allocations:,} allocations possible ({source}), "
            "or the test could not find an effect"
        )
    if has_two_draws_each or not blind_floor.applies(design):
        return "because small cohorts must stay unpredictable"
    if design.balance.budget == design.defaults.budget:
        return None
    return "so that one known arm tells little about the others in this blinded trial"


def _about_swaps(design: Design) -> Iterator[str]:
    if not design.method.swaps or not blind_floor.applies(design):
        return
    least_size = blind_floor.least_size_to_swap(design)
    if min(design.planned_cohorts) < least_size:
        yield (
            f"To protect the blind, cohorts of fewer than {least_size:,} subjects get no swaps, "
            "and so are not balanced."
        )


def _about_strata(design: Design) -> Iterator[str]:
    """Every member reads this, so it must not depend on a concealed key."""
    subjects = sum(design.planned_cohorts)
    enough = _SMALLEST_BLOCKS_IN_A_STRATUM * sum(design.ratio) * design.most_strata
    if design.balance.strata and subjects < enough:
        yield (
            f"With {design.most_strata:,} strata for {subjects:,} subjects, many strata will be "
            "too small to balance, and the arms' totals may drift apart. Use fewer strata, or "
            "minimization with those covariates outside the strata."
        )


def _about_covariates(design: Design) -> Iterator[str]:
    subjects = sum(design.planned_cohorts)
    if design.width >= subjects - 1:
        yield (
            f"With {design.width} coded covariates and {subjects} subjects, every allocation is "
            "equally unbalanced, so nothing is balanced. Use fewer covariates."
        )
    all_categorical = all(covariate.levels for covariate in design.balanced)
    if all_categorical and 0 < design.width <= _FEW_COLUMNS and design.has_threshold:
        yield (
            "With only a few categorical covariates, the threshold may be out of reach, so that "
            "every cohort draws up to its cap. That is valid but wasteful: strata suit such "
            "covariates better."
        )
