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
        # Each size below the longest adds one place, which no longer job can take.
        extra_places = Size.LONG - size
        return self.concurrency + extra_places

    def has_room(self, size: int, running: list[int]) -> bool:
        """Whether it may start a job of this size, beside jobs of the sizes in `running`."""
        sizes_after_start = [*running, size]
        for least in Size:
            this_size_or_longer = sum(other >= least for other in sizes_after_start)
            if this_size_or_longer > self.limit(least):
                return False
        return True


class _JobGroup(NamedTuple):
    """One owner's jobs of one kind and size. Groups take turns, each with its oldest job."""

    owner: str
    kind: str
    size: int

    def condition(self) -> ColumnElement[bool]:
        return and_(Job.owner == self.owner, Job.kind == self.kind, Job.size == self.size)


def claim_next(database: Database, worker: Worker, queue_name: str) -> Job | None:
    """Lease the job whose turn it is, of those that the worker has room for."""
    in_queue = Job.kind.in_(QUEUES[queue_name])
    with database.write() as session:
        if not database.embedded:
            # Without it, two processes of this worker could both take its last place for a job.
            lock = func.pg_advisory_xact_lock(_LOCK_CLASS, func.hashtext(worker.name))
            session.execute(select(lock))

        leased = select(Job).where(Job.status == "pending", Job.held_by.is_not(None), in_queue)
        running = list(session.scalars(leased))
        own_sizes = [job.size for job in running if job.held_by == worker.name]

        for group in _groups_in_turn(session, in_queue, running):
            if not worker.has_room(group.size, own_sizes):
                continue
            oldest = queue.due().where(group.condition()).limit(1)
            job = session.scalar(oldest.with_for_update(of=Job, key_share=True, skip_locked=True))
            if job is not None:
                leases.take(session, job, worker.name)
                return job
    return None


def _groups_in_turn(
    session: Session, in_queue: ColumnElement[bool], running: list[Job]
) -> list[_JobGroup]:
    """The groups that have a due job, with those first that have the fewest running."""
    groups = _groups_by_last_turn(session, in_queue)
    running_counts = Counter(_JobGroup(job.owner, job.kind, job.size) for job in running)
    # The sort is stable, so among equals the one that was served longest ago stays first.
    return sorted(groups, key=lambda group: running_counts[group])


def _groups_by_last_turn(session: Session, in_queue: ColumnElement[bool]) -> list[_JobGroup]:
    """The groups that have a due job, with those first that were served longest ago or never."""
    group_columns = (Job.owner, Job.kind, Job.size)
    due_jobs = queue.due().where(in_queue).order_by(None)
    groups = (
        due_jobs.with_only_columns(*group_columns, func.min(Job.id).label("oldest"))
        .group_by(*group_columns)
        .subquery()
    )
    last_turn = select(func.coalesce(func.max(Job.turn), 0)).where(
        Job.owner == groups.c.owner,
        Job.kind == groups.c.kind,
        Job.size == groups.c.size,
    )
    query = select(groups.c.owner, groups.c.kind, groups.c.size)
    query = query.order_by(last_turn.scalar_subquery(), groups.c.oldest)
    return [_JobGroup(*row) for row in session.execute(query)]
