"""What a design holds in store for the rest of a trial. None of it depends on an arm."""

from collections.abc import Iterator

from rerand.features.amendments.schemas import Effect
from rerand.features.cohorts.plans import outlook
from rerand.features.cohorts.schemas import Outlook
from rerand.stats.allocation.budgets import Budgets
from rerand.stats.design import Design
from rerand.stats.planning.promises import plan

_THIN = 10
"""Fewer draws than this for each cohort buy little balance."""


def effect(old: Design, new: Design, past: Budgets) -> Effect:
    before, after = outlook(old, past), outlook(new, past)
    warnings = list(_warnings(old, new, past, after))
    if not past.sizes:
        warnings += [text for text in plan(new).warnings if text not in plan(old).warnings]
    return Effect(before=before, after=after, warnings=warnings)


def _warnings(old: Design, new: Design, past: Budgets, after: Outlook) -> Iterator[str]:
    replanned = old.planned_cohorts != new.planned_cohorts
    if (
        new.ceiling
        and new.ceiling < after.planned_size
        and (replanned or old.ceiling != new.ceiling)
    ):
        yield (
            f"The ceiling of {new.ceiling:,} stops enrollment before the planned "
            f"{after.planned_size:,}, and the last planned cohorts have most of the budget."
        )
    if not replanned and old.balance == new.balance:
        return
    if not after.remaining_cohorts:
        yield f"The plan has no cohort beyond the {len(past.sizes):,} so far."
    elif after.planned_size != sum(new.planned_cohorts):
        yield (
            "The plan's first cohorts differ from those that came, so it leads to "
            f"{after.planned_size:,} subjects, not {sum(new.planned_cohorts):,}. The shortcut "
            "planned_size allows for that."
        )
    if not new.has_budget:
        return
    left = new.balance.budget - sum(past.used)
    if left < _THIN * after.remaining_cohorts:
        yield (
            f"Only {after.remaining_budget:,} draws are left for {after.remaining_cohorts:,} "
            "cohorts, so they are hardly balanced. Give a remaining_budget too."
        )
    elif past.sizes and 0 < after.remaining_budget < left:
        yield (
            f"Only {after.remaining_budget:,} of the {left:,} draws that are left can be used, "
            "since small cohorts and small trials must stay unpredictable."
        )
