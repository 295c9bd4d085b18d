"""The budgets that a trial has spent and has still to spend. None of it depends on an arm."""

from collections.abc import Sequence

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import RunningState
from rerand.features.cohorts import queries
from rerand.features.cohorts.schemas import Outlook, PlanView
from rerand.stats import rules
from rerand.stats.allocation.budgets import Budgets, planned_allowances
from rerand.stats.design import Design
from rerand.stats.design.periods import Period
from rerand.stats.planning.promises import expected_for, plan
from rerand.stats.replay.engine import Engine


def budgets_so_far(transaction: TrialTransaction, *, pending: bool = True) -> Budgets:
    """Of the allocated cohorts and, if `pending`, of those that wait for a worker."""
    trial = transaction.trial
    unused_seed = bytes(rules.SEED_BYTES)  # nothing is drawn
    engine = Engine(unused_seed, range(1), algorithm=trial.algorithm)
    saved = transaction.session.get(RunningState, trial.id)
    if saved:
        engine.restore(saved.state)
    if pending:
        for cohort in queries.coded_cohorts(transaction, engine.cohorts + 1, trial.cohorts):
            engine.stages.next(cohort)
    return engine.stages.budgets


def current_plan(transaction: TrialTransaction) -> PlanView:
    """The plan as designed or, after an amendment, with what the earlier cohorts have had."""
    if transaction.trial.design_version == 1:
        return PlanView.model_validate(plan(transaction.design), from_attributes=True)
    past = budgets_so_far(transaction, pending=False)
    periods = queries.read_periods(transaction, len(past.sizes))
    amended = outlook(transaction.design, past, periods)
    return PlanView(budgets=amended.budgets, expected_distance=amended.expected_distance)


def outlook(design: Design, past: Budgets, periods: Sequence[Period]) -> Outlook:
    """What to expect under this design, if the cohorts still to come are as planned."""
    coming = [allowance.budget for allowance in planned_allowances(design, past)]
    sizes = [*past.sizes, *design.planned_cohorts[len(past.sizes) :]]
    budgets = [*past.used, *coming]
    plain_distance = None
    if len(design.slots) > 2:
        plain_distance = design.width * design.slot_freedom
    return Outlook(
        budgets=budgets,
        expected_distance=expected_for(design, sizes, budgets, periods),
        planned_size=sum(sizes),
        remaining_cohorts=len(coming),
        remaining_budget=sum(coming),
        columns=design.width,
        plain_distance=plain_distance,
    )
