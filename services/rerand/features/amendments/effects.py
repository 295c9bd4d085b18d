"""What an amendment means for the cohorts to come. None of it depends on an arm."""

from collections.abc import Iterator, Sequence

from rerand.features.amendments.schemas import Effect
from rerand.features.cohorts.plans import outlook
from rerand.features.cohorts.schemas import Outlook
from rerand.stats.allocation.budgets import Budgets
from rerand.stats.design import Design
from rerand.stats.design.amending import statistic_changes
from rerand.stats.design.periods import Period
from rerand.stats.planning.promises import plan

_FEWEST_USEFUL_DRAWS = 10
"""A cohort with a smaller budget than this is hardly balanced."""


def effect(old: Design, new: Design, past: Budgets, periods: Sequence[Period]) -> Effect:
    """Compare the rest of the trial under the two designs, given the cohorts so far."""
    before = outlook(old, past, periods)
    after = outlook(new, past, periods)
    has_new_plan = old.planned_cohorts != new.planned_cohorts

    warnings: list[str] = []
    if has_new_plan or old.ceiling != new.ceiling:
        warnings += _ceiling_warnings(new, after)
    if has_new_plan or old.balance != new.balance:
        warnings += _plan_warnings(new, past, after)
    # Fewer arms leave fewer allocations, and so may leave less of the budget to use.
    if has_new_plan or old.balance != new.balance or old.open_arms != new.open_arms:
        warnings += _budget_warnings(new, past, after)
    warnings += _statistic_warnings(old, new)
    if not past.sizes:
        # With no cohort yet, the warnings about a new trial's design apply too.
        warnings += [text for text in plan(new).warnings if text not in plan(old).warnings]
    return Effect(before=before, after=after, warnings=warnings)


def _statistic_warnings(old: Design, new: Design) -> Iterator[str]:
    for outcome, change in statistic_changes(old, new).items():
        yield (
            f"The pre-specified statistic of {outcome} changes from {change.was} to {change.now}, "
            "because its default depends on the number of subjects for each covariate."
        )


def _ceiling_warnings(new: Design, after: Outlook) -> Iterator[str]:
    if new.ceiling and new.ceiling < after.planned_size:
        warning = (
            f"The ceiling of {new.ceiling:,} stops enrollment before the planned "
            f"{after.planned_size:,}"
        )
        if new.has_budget:
            warning += ", and the last planned cohorts have most of the budget"
        yield f"{warning}."


def _plan_warnings(new: Design, past: Budgets, after: Outlook) -> Iterator[str]:
    if not after.remaining_cohorts:
        yield f"The plan has no cohort beyond the {len(past.sizes):,} so far."
    elif after.planned_size != sum(new.planned_cohorts):
        yield (
            "The plan's first cohorts differ from those that came, so it leads to "
            f"{after.planned_size:,} subjects, not {sum(new.planned_cohorts):,}. The shortcut "
            "planned_size allows for that."
        )


def _budget_warnings(new: Design, past: Budgets, after: Outlook) -> Iterator[str]:
    if not new.has_budget:
        return
    draws_left = new.balance.budget - sum(past.used)
    if draws_left < _FEWEST_USEFUL_DRAWS * after.remaining_cohorts:
        yield (
            f"Only {after.remaining_budget:,} draws are left for {after.remaining_cohorts:,} "
            "cohorts, so they are hardly balanced. Give a remaining_budget too."
        )
    elif past.sizes and 0 < after.remaining_budget < draws_left:
        yield (
            f"Only {after.remaining_budget:,} of the {draws_left:,} draws that are left can be "
            "used, since small cohorts and small trials must stay unpredictable."
        )
