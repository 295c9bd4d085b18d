"""Running one job. The embedded runner and Celery both come here.

A job computes outside any transaction and stores its result in one, unless someone else already
has. So running it twice is harmless, and the hold on it only saves work.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from sqlalchemy import update
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from rerand import clock
from rerand.analyses.jobs import replay_block, run_analysis, seal_reference
from rerand.cohorts.jobs import allocate_cohort
from rerand.database import lineage
from rerand.errors import Refusal
from rerand.formats.events import Action
from rerand.jobs import queue
from rerand.jobs.models import Job, Kind
from rerand.service import Service
from rerand.simulations.jobs import simulate_part
from rerand.trials.access import Work, service_work
from rerand.waiting.cutting import cut_while_due

MAX_ATTEMPTS = 5
HOLD = timedelta(seconds=10)
"""Renewed while the job runs. A dead worker's job is free again this much later."""

HANDLERS: dict[str, Callable[[Service, Job], Callable[[Any], None]]] = {
    Kind.CUT: lambda *_: cut_while_due,
    Kind.ALLOCATE: allocate_cohort,
    Kind.SEAL: seal_reference,
    Kind.REPLAY: replay_block,
    Kind.ANALYSE: run_analysis,
    Kind.SIMULATE: simulate_part,
}
"""Each returns what stores its result, given the trial's `Work` or, with no trial, a session."""

log = logging.getLogger(__name__)


def run_job(service: Service, job_id: int) -> None:
    if (job := _claim(service, job_id)) is None:
        return
    fields = {"job": job.id, "kind": job.kind, "attempt": job.attempts}
    if job.attempts > MAX_ATTEMPTS:
        _note_failure(service, job, job.error or "Its worker stopped each time. Check its memory")
        return
    started = time.perf_counter()
    try:
        with _holding(service, job):
            store = HANDLERS[job.kind](service, job)
        with _locked(service, job) as (current, work):
            if current.status != "done":
                store(work)
                current.status, current.error = "done", None
        if job.kind in (Kind.CUT, Kind.ALLOCATE):
            lineage.witness(service.database)
    except Exception as error:
        log.exception("Job failed", extra={"fields": fields})
        # Only our own messages are known to quote no data.
        cause = str(error) if isinstance(error, Refusal) else type(error).__name__
        _note_failure(service, job, cause)
    else:
        seconds = round(time.perf_counter() - started, 4)
        log.info("Job done", extra={"fields": {**fields, "seconds": seconds}})
    service.ring()


def _claim(service: Service, job_id: int) -> Job | None:
    """Attempts are counted here, before the work, so that one that kills its worker counts."""
    with service.database.write() as session:
        query = queue.due(clock.now()).where(Job.id == job_id)
        if job := session.scalar(query.with_for_update(of=Job, key_share=True)):
            job.attempts += 1
            job.held_until, job.rung_at = clock.now() + HOLD, None
        return job


@contextmanager
def _locked(service: Service, job: Job) -> Iterator[tuple[Job, Work | Session]]:
    if job.trial_id is None:
        with service.database.write() as session:
            yield session.get_one(Job, job.id, with_for_update={"key_share": True}), session
    else:
        with service_work(service, job.trial_id, write=True) as work:
            yield work.session.get_one(Job, job.id), work


@contextmanager
def _holding(service: Service, job: Job) -> Iterator[None]:
    finished = threading.Event()

    def renew() -> None:
        while not finished.wait(HOLD.total_seconds() / 3):
            with suppress(SQLAlchemyError), service.database.write() as session:
                session.execute(
                    update(Job).filter_by(id=job.id).values(held_until=clock.now() + HOLD)
                )

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _note_failure(service: Service, job: Job, cause: str) -> None:
    with _locked(service, job) as (current, work):
        if current.status != "pending":
            return
        current.error = cause
        current.held_until = clock.now() + timedelta(seconds=2**job.attempts / 4)
        if job.attempts >= MAX_ATTEMPTS:
            current.status = "failed"
            if isinstance(work, Work):
                work.record(
                    Action.JOB_FAILED, {"kind": job.kind, "number": job.number, "cause": cause}
                )
