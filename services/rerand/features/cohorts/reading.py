"""Cohorts, their assignments and their draws, as far as the caller may see them."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, select

from rerand.core import queue
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation, Cohort, Subject
from rerand.db.tables.jobs import Job, Kind
from rerand.errors import Conflict, NotFound
from rerand.features.cohorts import queries
from rerand.features.cohorts.schemas import (
    AssignmentView,
    BalanceView,
    CohortSummary,
    CohortView,
    both_sites,
)

_CohortRow = tuple[Cohort, Job, Allocation | None]
"""A cohort, the job that allocates it and, once that job is done, its allocation."""


def list_cohorts(trial_request: TrialRequest) -> list[CohortSummary]:
    with trial_request.read(Permission.VIEW) as transaction:
        summaries = []
        for cohort, job, allocation in _visible_cohorts(transaction):
            fields = _summary_fields(transaction, cohort, job, allocation)
            summaries.append(CohortSummary(**fields))
        if any(summary.balance for summary in summaries):
            transaction.disclose("balance")
        return summaries


def show_cohort(trial_request: TrialRequest, *, number: int) -> CohortView:
    with trial_request.read(Permission.VIEW) as transaction:
        cohort, job, allocation = _find(transaction, number)
        fields = _summary_fields(transaction, cohort, job, allocation)
        view = CohortView(**fields, assignments=[])
        if allocation is None:
            return view
        with_arms = transaction.may(Permission.SEE_ARMS)
        if with_arms:
            transaction.disclose("cohort", cohort=number)
        view.receipt = Checkpoint(**allocation.receipt)
        view.assignments = [
            AssignmentView(
                id=subject.label,
                site=subject.site_at_randomization,
                **both_sites(subject.site_at_randomization, subject.current_site),
                code=subject.code,
                arm=transaction.design.arm_name(subject.arm) if with_arms else None,
            )
            for subject in queries.allocated_subjects(transaction, Subject.cohort == number)
        ]
        return view


def list_draws(trial_request: TrialRequest, *, number: int) -> Iterator[str]:
    """Return every draw of a cohort, as lines of CSV.

    The caller's rights are checked at once. The draws are read only as the lines are consumed.
    """
    with trial_request.read(Permission.SEE_BALANCE) as transaction:
        cohort, _, allocation = _find(transaction, number)
        if allocation is None:
            raise Conflict(f"Cohort {number} is not allocated yet. Wait until its status is done")
        trial_id = cohort.trial_id
        draws_codec = transaction.codec.draws(cohort.size, len(transaction.design.slots))
        accepted_draw = allocation.balance["accepted"]
        transaction.disclose("draws", cohort=number)
    blocks = queries.draw_blocks(trial_request.service.database, trial_id, number)
    return draws_codec.csv_lines(blocks, accepted_draw)


def balance_view(
    transaction: TrialTransaction, stored: dict[str, Any], design_version: int
) -> BalanceView:
    """From what the log holds of a cohort, and the version of the design that it had."""
    view = BalanceView(**stored)
    design = transaction.design
    if len(design.slots) == 2:
        return view
    if design.closed_arms:
        design = transaction.design_at(design_version)
    view.arms = len(design.open_arms)
    view.slots = len(design.open_slots)
    if design.has_chi_squared_distance:
        view.plain_distance = view.rank * design.slot_freedom
    return view


def _find(transaction: TrialTransaction, number: int) -> _CohortRow:
    found = _visible_cohorts(transaction, Cohort.number == number)
    if found:
        return found[0]
    if transaction.sites:
        raise NotFound("There is no such cohort at your sites")
    raise NotFound(f"There is no such cohort among the trial's {transaction.trial.cohorts}")


def _visible_cohorts(
    transaction: TrialTransaction, *conditions: ColumnElement[bool]
) -> list[_CohortRow]:
    """Read the cohorts that have a subject at the caller's sites."""
    its_job = (Job.trial_id == Cohort.trial_id) & (Job.number == Cohort.number)
    query = (
        select(Cohort, Job, Allocation)
        .join(Job, its_job & (Job.kind == Kind.ALLOCATE))
        .outerjoin(Allocation)
        .where(Cohort.trial_id == transaction.trial.id, *conditions)
        .order_by(Cohort.number)
    )
    if transaction.sites:
        their_subjects = queries.visible_subjects(transaction).order_by(None)
        their_cohorts = their_subjects.with_only_columns(Subject.cohort)
        query = query.where(Cohort.number.in_(their_cohorts))
    rows = transaction.session.execute(query)
    return [(cohort, job, allocation) for cohort, job, allocation in rows]


def _summary_fields(
    transaction: TrialTransaction, cohort: Cohort, job: Job, allocation: Allocation | None
) -> dict[str, Any]:
    fields = {
        **queue.progress(transaction, job),
        "number": cohort.number,
        "size": cohort.size,
        "submitted_by": cohort.submitted_by,
        "submitted_at": cohort.submitted_at,
    }
    if allocation and transaction.may(Permission.SEE_BALANCE):
        fields["balance"] = balance_view(transaction, allocation.balance, cohort.design_version)
    return fields
