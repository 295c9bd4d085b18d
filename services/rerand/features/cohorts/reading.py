"""What became of a cohort, as far as the caller may see."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, select

from rerand.core import queue
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation, Assignment, Cohort, Subject
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.subjects import Standing
from rerand.errors import Conflict, NotFound
from rerand.features.cohorts import queries
from rerand.features.cohorts.schemas import AssignmentView, CohortSummary, CohortView, both_sites
from rerand.stats.allocation.record import read_draws

_Row = tuple[Cohort, Job, Allocation | None]


def list_cohorts(trial_request: TrialRequest) -> list[CohortSummary]:
    with trial_request.read(Permission.VIEW) as transaction:
        views = [CohortSummary(**_summary(transaction, *row)) for row in _cohorts(transaction)]
        if any(view.balance for view in views):
            transaction.disclose("balance")
        return views


def show_cohort(trial_request: TrialRequest, *, number: int) -> CohortView:
    with trial_request.read(Permission.VIEW) as transaction:
        cohort, job, allocation = _find(transaction, number)
        view = CohortView(**_summary(transaction, cohort, job, allocation), assignments=[])
        if allocation is None:
            return view
        if with_arms := transaction.may(Permission.SEE_ARMS):
            transaction.disclose("cohort", cohort=number)
        query = (
            queries.visible_subjects(transaction).where(Subject.cohort == number).join(Assignment)
        )
        rows = query.join(Standing).with_only_columns(
            Subject.label, Subject.site, Standing.site, Subject.code, Assignment.arm
        )
        view.receipt = Checkpoint(**allocation.receipt)
        view.assignments = [
            AssignmentView(
                id=label,
                site=site,
                **both_sites(site, current_site),
                code=code,
                arm=transaction.design.arm_name(arm) if with_arms else None,
            )
            for label, site, current_site, code, arm in transaction.session.execute(rows)
        ]
        return view


def list_draws(trial_request: TrialRequest, *, number: int) -> Iterator[str]:
    """Every draw of a cohort, as CSV."""
    with trial_request.read(Permission.SEE_BALANCE) as transaction:
        cohort, _, allocation = _find(transaction, number)
        if allocation is None:
            raise Conflict(f"Cohort {number} is not allocated yet. Wait until its status is done")
        size, trial_id, accepted = cohort.size, cohort.trial_id, allocation.balance["accepted"]
        transaction.disclose("draws", cohort=number)

    def lines() -> Iterator[str]:
        yield "draw,distance,accepted,assignment\r\n"
        first = 1
        for records in queries.draw_blocks(trial_request.service.database, trial_id, number):
            arms, distances = read_draws(records, size)
            for draw, (m, row) in enumerate(
                zip(distances.tolist(), arms + ord("0"), strict=True), first
            ):
                yield f"{draw},{m},{int(draw == accepted)},{row.tobytes().decode()}\r\n"
            first += len(arms)

    return lines()


def _find(transaction: TrialTransaction, number: int) -> _Row:
    if not (found := _cohorts(transaction, Cohort.number == number)):
        where = (
            "at your sites"
            if transaction.sites
            else f"among the trial's {transaction.trial.cohorts}"
        )
        raise NotFound(f"There is no such cohort {where}")
    return found[0]


def _cohorts(transaction: TrialTransaction, *conditions: ColumnElement[bool]) -> list[_Row]:
    its_job = (Job.trial_id == Cohort.trial_id) & (Job.number == Cohort.number)
    query = (
        select(Cohort, Job, Allocation)
        .join(Job, its_job & (Job.kind == Kind.ALLOCATE))
        .outerjoin(Allocation)
        .where(Cohort.trial_id == transaction.trial.id, *conditions)
    )
    if transaction.sites:
        theirs = (
            queries.visible_subjects(transaction).with_only_columns(Subject.cohort).order_by(None)
        )
        query = query.where(Cohort.number.in_(theirs))
    return [(c, j, a) for c, j, a in transaction.session.execute(query.order_by(Cohort.number))]


def _summary(
    transaction: TrialTransaction, cohort: Cohort, job: Job, allocation: Allocation | None
) -> dict[str, Any]:
    summary = queue.progress(transaction, job)
    summary |= {k: getattr(cohort, k) for k in ("number", "size", "submitted_by", "submitted_at")}
    if allocation and transaction.may(Permission.SEE_BALANCE):
        summary["balance"] = allocation.balance
    return summary
