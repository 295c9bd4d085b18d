"""The job table, as actions see it."""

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
    """In the transaction of the change that needs it, so that neither exists without the other."""
    transaction.session.add(
        Job(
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
    )
    transaction.has_queued_job = True


def find(transaction: TrialTransaction, kind: Kind, number: int) -> Job | None:
    query = select(Job).filter_by(trial_id=transaction.trial.id, kind=kind, number=number)
    return transaction.session.scalar(query.limit(1))


def progress(transaction: TrialTransaction, job: Job) -> dict[str, Any]:
    """The `status` and `error` of the resource that this job finishes."""
    error = job.error if job.status == "failed" else None
    if job.status == "pending" and job.after_id:
        query = select(Job.number).filter_by(
            trial_id=job.trial_id, kind=Kind.ALLOCATE, status="failed"
        )
        if failed := transaction.session.scalar(query):
            error = f"Waiting for cohort {failed}, whose allocation failed and must be retried"
    if job.status != "pending" or not job.replayed:
        return {"status": job.status, "error": error}
    replays = select(Job).filter_by(trial_id=job.trial_id, kind=Kind.REPLAY, number=job.replayed)
    parts = progress_of_parts(transaction.session.scalars(replays).all())
    return parts | {
        "status": "failed" if parts["error"] else "pending",
        "error": parts["error"] or error,
    }


def progress_of_parts(parts: Sequence[Job]) -> dict[str, Any]:
    """The `status`, `error` and `progress` of work that several jobs share."""
    error = next((job.error for job in parts if job.status == "failed"), None)
    done = sum(job.span for job in parts if job.status == "done") / sum(job.span for job in parts)
    status = "failed" if error else "done" if done == 1 else "pending"
    return {"status": status, "error": error, "progress": done}


def due() -> Select[Job]:
    """Jobs that nobody holds and nothing blocks, oldest first."""
    before = aliased(Job)
    blocked = select(before.id).where(before.id == Job.after_id, before.status != "done").exists()
    replaying = select(before.id).where(
        before.trial_id == Job.trial_id,
        before.kind == Kind.REPLAY,
        before.number == Job.replayed,
        before.status != "done",
    )
    free = Job.held_until.is_(None)
    return (
        select(Job)
        .where(Job.status == "pending", free, ~blocked, ~replaying.exists())
        .order_by(Job.id)
    )


def due_ids(database: Database, queue_name: str, *, most: int) -> Sequence[int]:
    query = due().with_only_columns(Job.id).where(Job.kind.in_(QUEUES[queue_name]))
    with database.read() as session:
        return session.scalars(query.limit(most)).all()


def retry_failed(trial_request: TrialRequest) -> int:
    """A job is a function of what is stored, so its retry gives the result it would have given."""
    with trial_request.write(Permission.MANAGE) as transaction:
        query = (
            select(Job).filter_by(trial_id=transaction.trial.id, status="failed").order_by(Job.id)
        )
        jobs = transaction.session.scalars(query).all()
        for job in jobs:
            job.status, job.attempts = "pending", 0
            job.held_until = job.held_by = job.error = None
            transaction.record(Action.JOB_RETRIED, {"kind": job.kind, "number": job.number})
        transaction.has_queued_job = True
    return len(jobs)
