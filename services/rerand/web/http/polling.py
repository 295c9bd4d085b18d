"""Waiting for a job on behalf of a request, at a cost that hardly grows with how many wait."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from anyio.lowlevel import RunVar
from fastapi import Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import func, select

from rerand import limits
from rerand.core.views import JobView
from rerand.db.connection import Database
from rerand.db.tables.jobs import Job
from rerand.db.tables.trials import Trial

View = TypeVar("View", bound=JobView)

_FIRST_PAUSE = 0.004
_LONGEST_PAUSE = 0.25
_REREAD_SECONDS = 20
"""A resource is read this often even if no job has changed, since a pause can end a wait too."""
_READERS_AT_ONCE = 2
"""When a job ends, this many of those who wait read their resource at a time."""

PendingJobs = tuple[int, int]
"""The number of a trial's pending jobs and the sum of their ids, which change when one ends."""


@dataclass(frozen=True)
class WaitLimit:
    """How long a request is willing to wait for its job."""

    seconds: float
    request: Request


async def _wait_limit(
    request: Request,
    wait: Annotated[
        float,
        Query(ge=0, le=limits.WAIT_SECONDS, description="Seconds to wait for the job to finish"),
    ] = 0,
) -> WaitLimit:
    return WaitLimit(wait, request)


Wait = Annotated[WaitLimit, Depends(_wait_limit)]


class _JobWatch:
    """Watches the pending jobs of all trials, so that one query serves everyone who waits."""

    def __init__(self) -> None:
        self.rereading = asyncio.Semaphore(_READERS_AT_ONCE)
        self._asking = asyncio.Lock()
        self._asked_at = float("-inf")
        self._pending: dict[str | None, PendingJobs] = {}

    async def pending(self, database: Database, trial: str | None, *, since: float) -> PendingJobs:
        """The trial's pending jobs, as they stood at some moment after `since`."""
        async with self._asking:
            if self._asked_at <= since:
                asked_at = time.monotonic()
                self._pending = await run_in_threadpool(_read_pending, database)
                self._asked_at = asked_at
        return self._pending.get(trial, (0, 0))


_watch = RunVar[_JobWatch]("job watch")


async def wait_for_job(show: Callable[[], View], wait: WaitLimit) -> View:
    """The resource once its job has ended, or as it stands when the time is up."""
    request = wait.request
    database = request.app.state.service.database
    trial = request.path_params.get("name")  # A simulation has no trial.
    if not wait.seconds:
        return await run_in_threadpool(show)
    deadline = time.monotonic() + wait.seconds
    watch = _watch.get(None) or _JobWatch()
    _watch.set(watch)

    # The jobs are read before the resource, so that no change falls between the two unseen.
    seen = await watch.pending(database, trial, since=time.monotonic())
    view = await run_in_threadpool(show)
    shown_at = time.monotonic()
    pause = _FIRST_PAUSE
    while view.status == "pending":
        now = time.monotonic()
        if now >= deadline:
            break
        await asyncio.sleep(min(pause, deadline - now))
        pause = min(_LONGEST_PAUSE, pause * 1.4)
        if await request.is_disconnected():
            break
        pending = await watch.pending(database, trial, since=now)
        is_stale = time.monotonic() >= min(deadline, shown_at + _REREAD_SECONDS)
        if pending != seen or is_stale:
            seen = pending
            async with watch.rereading:
                view = await run_in_threadpool(show)
            shown_at = time.monotonic()
    return view


async def answer_new_job(
    show: Callable[[], View], wait: WaitLimit, response: Response, location: str
) -> View:
    """The answer to a POST that has started a job."""
    response.headers["Location"] = location
    view = await wait_for_job(show, wait)
    if view.status == "pending":
        response.status_code = 202
    return view


def _read_pending(database: Database) -> dict[str | None, PendingJobs]:
    query = (
        select(Trial.name, func.count(Job.id), func.sum(Job.id))
        .select_from(Job)
        .outerjoin(Trial)
        .where(Job.status == "pending")
        .group_by(Trial.name)
    )
    with database.read() as session:
        return {name: (count, total) for name, count, total in session.execute(query)}
