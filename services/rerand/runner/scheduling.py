"""Which job a worker takes next. The embedded runner and Celery both ask here.

Two rules share the workers. A worker keeps room for jobs that are shorter than those it runs. And
trials and users take turns, however many jobs each has. docs/jobs.md explains both.
"""

import secrets
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import ColumnElement, and_, func, select
from sqlalchemy.orm import Session

from rerand.core import queue
from rerand.db.connection import Database
from rerand.db.tables.jobs import QUEUES, Job, Size
from rerand.runner import leases

_LOCK_CLASS = 0x6A6F6273
"""Keeps our advisory locks apart from any others in PostgreSQL."""


@dataclass(frozen=True)
class Worker:
    """One `rerand worker` with all its processes, or the threads of one `rerand serve`."""

    concurrency: int
    """How many long jobs of a queue it runs at once."""
    name: str = field(default_factory=lambda: secrets.token_hex(8))

    def limit(self, size: Size) -> int:
        """How many of a queue's jobs of this size or longer it runs at once."""
        return self.concurrency + (Size.LONG - size)

    def has_room(self, size: int, running: list[int]) -> bool:
        sizes_after = [*running, size]
        return all(
            sum(other >= least for other in sizes_after) <= self.limit(least) for least in Size
        )


class _Group(NamedTuple):
    """Jobs that take their turns as one, oldest first."""

    owner: str
    kind: str
    size: int

    def members(self) -> ColumnElement[bool]:
        return and_(Job.owner == self.owner, Job.kind == self.kind, Job.size == self.size)


def claim_next(database: Database, worker: Worker, queue_name: str) -> Job | None:
    """Take the job whose turn it is, of those that the worker has room for."""
    in_queue = Job.kind.in_(QUEUES[queue_name])
    with database.write() as session:
        if not database.embedded:
            # Or two processes of this worker could both take its last place for a long job.
            lock = func.pg_advisory_xact_lock(_LOCK_CLASS, func.hashtext(worker.name))
            session.execute(select(lock))
        held = select(Job).where(Job.status == "pending", Job.held_by.is_not(None), in_queue)
        running = list(session.scalars(held))
        own_sizes = [job.size for job in running if job.held_by == worker.name]

        for group in _groups_in_turn(session, in_queue, running):
            if not worker.has_room(group.size, own_sizes):
                continue
            oldest = queue.due().where(group.members()).limit(1)
            job = session.scalar(oldest.with_for_update(of=Job, key_share=True, skip_locked=True))
            if job is not None:
                leases.take(session, job, worker.name)
                return job
    return None


def _groups_in_turn(
    session: Session, in_queue: ColumnElement[bool], running: list[Job]
) -> list[_Group]:
    """Those with a due job: first whoever has the fewest running, then the longest unserved."""
    columns = (Job.owner, Job.kind, Job.size)
    due = queue.due().where(in_queue).order_by(None)
    waiting = due.with_only_columns(*columns, func.min(Job.id).label("oldest"))
    groups = waiting.group_by(*columns).subquery()
    last_turn = select(func.coalesce(func.max(Job.turn), 0)).where(
        Job.owner == groups.c.owner, Job.kind == groups.c.kind, Job.size == groups.c.size
    )
    by_last_turn = select(groups.c.owner, groups.c.kind, groups.c.size).order_by(
        last_turn.scalar_subquery(), groups.c.oldest
    )
    found = [_Group(*row) for row in session.execute(by_last_turn)]
    counts = Counter(_Group(job.owner, job.kind, job.size) for job in running)
    return sorted(found, key=lambda group: counts[group])
