"""What a design holds in store for the rest of a trial. None of it depends on an arm."""

from collections.abc import Iterator

from rerand.amendments.schemas import Effect, Outlook
from rerand.cohorts import queries
from rerand.cohorts.models import RunningState
from rerand.stats import rules
from rerand.stats.budgets import Budgets, planned_allowances
from rerand.stats.design import Design
from rerand.stats.engine import Engine
from rerand.stats.planning import expected_for, plan
from rerand.trials.access import Work
from rerand.trials.schemas import PlanView

_THIN = 10
"""Fewer draws than this for each cohort buy little balance."""


def budgets_so_far(work: Work, *, pending: bool = True) -> Budgets:
    """Of the allocated cohorts and, if `pending`, of those that wait for a worker."""
    engine = Engine(bytes(rules.SEED_BYTES), range(1))  # it draws nothing
    if saved := work.session.get(RunningState, work.trial.id):
        engine.restore(saved.state)
    if pending:
        for cohort in queries.coded_cohorts(work, engine.cohorts + 1, work.trial.cohorts):
            engine.stages.next(cohort)
    return engine.stages.budgets


def current_plan(work: Work) -> PlanView:
    if work.trial.design_version == 1:
        return PlanView.model_validate(plan(work.design), from_attributes=True)
    found = outlook(work.design, budgets_so_far(work, pending=False))
    return PlanView(budgets=found.budgets, expected_distance=found.expected_distance)


def outlook(design: Design, past: Budgets) -> Outlook:
    coming = [allowance.budget for allowance in planned_allowances(design, past)]
    sizes = [*past.sizes, *design.planned_cohorts[len(past.sizes) :]]
    return Outlook(
        budgets=[*past.used, *coming],
        expected_distance=expected_for(design, sizes, [*past.used, *coming]),
        planned_size=sum(sizes),
        remaining_cohorts=len(coming),
        remaining_budget=sum(coming),
        columns=design.width,
    )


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
    if not new.method.has_budget(new):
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
