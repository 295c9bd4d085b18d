"""Keeping a job from other workers: by a lease while it runs, and by a back-off after a failure.

Both set `held_until`, and a lease also sets `held_by`. A clock can step, and two machines' clocks
can differ, so `held_until` is never compared with a clock. A worker keeps changing it. A server
frees the job once it has seen the same value for long enough, which it measures in elapsed time.
"""

from contextlib import AbstractContextManager, suppress
from datetime import datetime, timedelta
from time import monotonic

from sqlalchemy import func, select, update
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core.service import Service
from rerand.db.connection import Database
from rerand.db.tables.jobs import Job
from rerand.repeating import repeating

LEASE = timedelta(seconds=10)
"""A worker renews its lease while the job runs. A dead worker's job is free this much later."""

_FREE = {"held_by": None, "held_until": None}


def take(session: Session, job: Job, worker_name: str) -> None:
    """Lease a job to a worker. The caller has locked the job's row."""
    latest_turn = session.scalar(select(func.max(Job.turn))) or 0
    job.turn = latest_turn + 1
    # The attempt is counted before the work, so that one that kills its worker counts too.
    job.attempts += 1
    job.held_by = worker_name
    job.held_until = clock.now() + LEASE


def renewing(database: Database, job: Job) -> AbstractContextManager[None]:
    """Keep renewing the job's lease in the background for as long as the block lasts."""
    # If its turn has changed, the job has passed to another worker.
    update_if_ours = update(Job).filter_by(id=job.id, turn=job.turn, status="pending")

    def renew() -> None:
        with suppress(SQLAlchemyError), database.write() as session:
            until = clock.now() + LEASE
            session.execute(update_if_ours.values(held_by=job.held_by, held_until=until))

    return repeating(renew, seconds=LEASE.total_seconds() / 3)


def back_off(job: Job) -> None:
    """End the lease of a job that failed, and delay its next attempt."""
    job.held_by = None
    job.held_until = clock.now() + _back_off_length(job.attempts)


def free_all(database: Database) -> None:
    """End every lease and back-off at once."""
    with database.write() as session:
        session.execute(update(Job).filter_by(status="pending").values(_FREE))


class LeaseExpiry:
    """Frees the jobs whose lease or back-off has run out. A server calls `sweep` every second."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._first_seen: dict[tuple[int, datetime | None], float] = {}
        """By a job's id and its `held_until`, when a sweep first saw that pair."""

    def sweep(self) -> None:
        held = select(Job).where(Job.status == "pending", Job.held_until.is_not(None))
        with self._service.database.read() as session:
            jobs = session.scalars(held).all()

        now = monotonic()
        seen_before = self._first_seen
        self._first_seen = {}
        for job in jobs:
            key = (job.id, job.held_until)
            unchanged_since = seen_before.get(key, now)
            self._first_seen[key] = unchanged_since
            length = LEASE if job.held_by else _back_off_length(job.attempts)
            if now - unchanged_since >= length.total_seconds():
                self._free(job)

    def _free(self, job: Job) -> None:
        # A frozen worker may have the row locked, and must not hold up the other jobs' expiry.
        lock_if_unchanged = (
            select(Job.id)
            .filter_by(id=job.id, held_until=job.held_until)
            .with_for_update(key_share=True, skip_locked=True)
        )
        with self._service.database.write() as session:
            if session.scalar(lock_if_unchanged):
                session.execute(update(Job).filter_by(id=job.id).values(_FREE))
        self._service.wake_dispatcher()


def _back_off_length(attempts: int) -> timedelta:
    """Half a second after the first failure, and twice as long after each further one."""
    return min(LEASE, timedelta(seconds=2**attempts / 4))
