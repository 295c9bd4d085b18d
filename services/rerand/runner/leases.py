"""Keeping a job from other workers while it runs, or while it rests after a failure.

A clock can step, and two machines' clocks can differ. So `held_until` is never compared with a
clock. A worker keeps changing it, and a server frees the job once it has seen the same value for
long enough, which it measures in elapsed time.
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
"""Renewed while the job runs. A dead worker's job is free again this much later."""

_FREE = {"held_by": None, "held_until": None}


def take(session: Session, job: Job, worker_name: str) -> None:
    """Attempts are counted here, before the work, so that one that kills its worker counts."""
    latest_turn = session.scalar(select(func.max(Job.turn))) or 0
    job.turn = latest_turn + 1
    job.attempts += 1
    job.held_by = worker_name
    job.held_until = clock.now() + LEASE


def renewing(database: Database, job: Job) -> AbstractContextManager[None]:
    # With a later turn, the job has passed to another worker.
    still_ours = update(Job).filter_by(id=job.id, turn=job.turn, status="pending")

    def renew() -> None:
        with suppress(SQLAlchemyError), database.write() as session:
            until = clock.now() + LEASE
            session.execute(still_ours.values(held_by=job.held_by, held_until=until))

    return repeating(renew, seconds=LEASE.total_seconds() / 3)


def back_off(job: Job) -> None:
    job.held_by = None
    job.held_until = clock.now() + _rest_after(job.attempts)


def free_all(database: Database) -> None:
    with database.write() as session:
        session.execute(update(Job).filter_by(status="pending").values(_FREE))


class LeaseExpiry:
    """A server's watch over the holds and rests."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._first_seen: dict[tuple[int, datetime | None], float] = {}

    def sweep(self) -> None:
        held = select(Job).where(Job.status == "pending", Job.held_until.is_not(None))
        with self._service.database.read() as session:
            jobs = session.scalars(held).all()

        now = monotonic()
        seen_before = self._first_seen
        self._first_seen = {}
        for job in jobs:
            hold = (job.id, job.held_until)
            since = seen_before.get(hold, now)
            self._first_seen[hold] = since
            length = LEASE if job.held_by else _rest_after(job.attempts)
            if now - since >= length.total_seconds():
                self._free(job)

    def _free(self, job: Job) -> None:
        unchanged = select(Job.id).filter_by(id=job.id, held_until=job.held_until)
        with self._service.database.write() as session:
            # A frozen worker may have the row locked, and must not hold up the other jobs' expiry.
            if session.scalar(unchanged.with_for_update(key_share=True, skip_locked=True)):
                session.execute(update(Job).filter_by(id=job.id).values(_FREE))
        self._service.wake_dispatcher()


def _rest_after(attempts: int) -> timedelta:
    return min(LEASE, timedelta(seconds=2**attempts / 4))
