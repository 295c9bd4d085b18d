"""What became of a cohort, as far as the caller may see."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ColumnElement, select

from rerand.audit.schemas import Checkpoint
from rerand.cohorts import queries
from rerand.cohorts.models import Allocation, Assignment, Cohort, Subject
from rerand.cohorts.schemas import AssignmentView, CohortSummary, CohortView
from rerand.errors import Conflict, NotFound
from rerand.jobs import queue
from rerand.jobs.models import Job, Kind
from rerand.stats.record import read_draws
from rerand.subjects.models import Standing
from rerand.subjects.moves import both_sites
from rerand.trials.access import Call, Work
from rerand.trials.permissions import Permission

_Row = tuple[Cohort, Job, Allocation | None]


def list_cohorts(call: Call) -> list[CohortSummary]:
    with call.read(Permission.VIEW) as work:
        views = [CohortSummary(**_summary(work, *row)) for row in _cohorts(work)]
        if any(view.balance for view in views):
            work.disclose("balance")
        return views


def show_cohort(call: Call, *, number: int) -> CohortView:
    with call.read(Permission.VIEW) as work:
        cohort, job, allocation = _find(work, number)
        view = CohortView(**_summary(work, cohort, job, allocation), assignments=[])
        if allocation is None:
            return view
        if with_arms := work.may(Permission.SEE_ARMS):
            work.disclose("cohort", cohort=number)
        query = queries.visible_subjects(work).where(Subject.cohort == number).join(Assignment)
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
                arm=work.design.arm_name(arm) if with_arms else None,
            )
            for label, site, current_site, code, arm in work.session.execute(rows)
        ]
        return view


def list_draws(call: Call, *, number: int) -> Iterator[str]:
    """Every draw of a cohort, as CSV."""
    with call.read(Permission.SEE_BALANCE) as work:
        cohort, _, allocation = _find(work, number)
        if allocation is None:
            raise Conflict(f"Cohort {number} is not allocated yet. Wait until its status is done")
        size, trial_id, accepted = cohort.size, cohort.trial_id, allocation.balance["accepted"]
        work.disclose("draws", cohort=number)

    def lines() -> Iterator[str]:
        yield "draw,distance,accepted,assignment\r\n"
        first = 1
        for records in queries.draw_blocks(call.service.database, trial_id, number):
            arms, distances = read_draws(records, size)
            for draw, (m, row) in enumerate(
                zip(distances.tolist(), arms + ord("0"), strict=True), first
            ):
                yield f"{draw},{m},{int(draw == accepted)},{row.tobytes().decode()}\r\n"
            first += len(arms)

    return lines()


def _find(work: Work, number: int) -> _Row:
    if not (found := _cohorts(work, Cohort.number == number)):
        where = "at your sites" if work.sites else f"among the trial's {work.trial.cohorts}"
        raise NotFound(f"There is no such cohort {where}")
    return found[0]


def _cohorts(work: Work, *conditions: ColumnElement[bool]) -> list[_Row]:
    its_job = (Job.trial_id == Cohort.trial_id) & (Job.number == Cohort.number)
    query = (
        select(Cohort, Job, Allocation)
        .join(Job, its_job & (Job.kind == Kind.ALLOCATE))
        .outerjoin(Allocation)
        .where(Cohort.trial_id == work.trial.id, *conditions)
    )
    if work.sites:
        theirs = queries.visible_subjects(work).with_only_columns(Subject.cohort).order_by(None)
        query = query.where(Cohort.number.in_(theirs))
    return [(c, j, a) for c, j, a in work.session.execute(query.order_by(Cohort.number))]


def _summary(work: Work, cohort: Cohort, job: Job, allocation: Allocation | None) -> dict[str, Any]:
    summary = queue.progress(work, job)
    summary |= {k: getattr(cohort, k) for k in ("number", "size", "submitted_by", "submitted_at")}
    if allocation and work.may(Permission.SEE_BALANCE):
        summary["balance"] = allocation.balance
    return summary
