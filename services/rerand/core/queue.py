"""Adding jobs to the job table, and reading how far they are. `rerand.runner` runs them."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Select, select
from sqlalchemy.orm import aliased

from rerand import clock
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.connection import Database
from rerand.db.tables.jobs import QUEUES, Job, Kind, Size
from rerand.record.events import Action


def add(
    transaction: TrialTransaction,
    kind: Kind,
    number: int,
    size: Size,
    after: Job | None = None,
    **details: Any,
) -> None:
    """Add a job in the transaction of the change that needs it, so that both commit or neither.

    It does not start until the job `after` is done. `details` are further columns of `Job`.
    """
    job = Job(
        trial_id=transaction.trial.id,
        kind=kind,
        number=number,
        owner=f"trial {transaction.trial.id}",
        size=size,
        after_id=after.id if after else None,
        status="pending",
        attempts=0,
        created_at=clock.now(),
        **details,
    )
    transaction.session.add(job)
    transaction.has_queued_job = True


def find(transaction: TrialTransaction, kind: Kind, number: int) -> Job | None:
    query = select(Job).filter_by(trial_id=transaction.trial.id, kind=kind, number=number)
    return transaction.session.scalar(query.limit(1))


def progress(transaction: TrialTransaction, job: Job) -> dict[str, Any]:
    """The fields of a `JobView` for the resource that this job finishes."""
    if job.status == "failed":
        return {"status": job.status, "error": job.error}
    if job.status != "pending":
        return {"status": job.status, "error": None}

    delay = _delay_by_failed_cohort(transaction, job)
    if not job.replayed:
        return {"status": "pending", "error": delay}

    # The job waits for the replay of the trial, which is most of the work.
    query = select(Job).filter_by(trial_id=job.trial_id, kind=Kind.REPLAY, number=job.replayed)
    replay = progress_of_parts(transaction.session.scalars(query).all())
    if replay["error"]:
        return {"status": "failed", "error": replay["error"], "progress": replay["progress"]}
    return {"status": "pending", "error": delay, "progress": replay["progress"]}


def progress_of_parts(parts: Sequence[Job]) -> dict[str, Any]:
    """The fields of a `JobView` for work that several jobs share."""
    errors = [job.error for job in parts if job.status == "failed"]
    error = errors[0] if errors else None
    span_done = sum(job.span for job in parts if job.status == "done")
    span_in_all = sum(job.span for job in parts)
    share_done = span_done / span_in_all
    if error:
        status = "failed"
    elif share_done == 1:
        status = "done"
    else:
        status = "pending"
    return {"status": status, "error": error, "progress": share_done}


def due() -> Select[Job]:
    """A query for the jobs that could start at this moment, the oldest first."""
    other = aliased(Job)
    unfinished_predecessor = select(other.id).where(
        other.id == Job.after_id,
        other.status != "done",
    )
    unfinished_replays = select(other.id).where(
        other.trial_id == Job.trial_id,
        other.kind == Kind.REPLAY,
        other.number == Job.replayed,
        other.status != "done",
    )
    return (
        select(Job)
        .where(
            Job.status == "pending",
            Job.held_until.is_(None),  # it is neither leased nor backing off
            ~unfinished_predecessor.exists(),
            ~unfinished_replays.exists(),
        )
        .order_by(Job.id)
    )


def due_ids(database: Database, queue_name: str, *, most: int) -> Sequence[int]:
    query = due().with_only_columns(Job.id).where(Job.kind.in_(QUEUES[queue_name]))
    with database.read() as session:
        return session.scalars(query.limit(most)).all()


def retry_failed(trial_request: TrialRequest) -> int:
    """Queue a trial's failed jobs again, and return how many there were.

    A job depends only on what is stored, so a retry gives the result that it would have given.
    """
    with trial_request.write(Permission.MANAGE) as transaction:
        failed = select(Job).filter_by(trial_id=transaction.trial.id, status="failed")
        jobs = transaction.session.scalars(failed.order_by(Job.id)).all()
        for job in jobs:
            job.status = "pending"
            job.attempts = 0
            job.held_until = None
            job.held_by = None
            job.error = None
            transaction.record(Action.JOB_RETRIED, {"kind": job.kind, "number": job.number})
        transaction.has_queued_job = True
    return len(jobs)


def _delay_by_failed_cohort(transaction: TrialTransaction, job: Job) -> str | None:
    """Why a pending job cannot start, if it waits behind an allocation that failed."""
    if not job.after_id:
        return None
    query = select(Job.number).filter_by(trial_id=job.trial_id, kind=Kind.ALLOCATE, status="failed")
    failed_cohort = transaction.session.scalar(query)
    if not failed_cohort:
        return None
    return f"Waiting for cohort {failed_cohort}, whose allocation failed and must be retried"
