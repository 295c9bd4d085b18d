"""Running one job. The embedded runner and Celery both come here.

A job computes outside any transaction and stores its result in one, unless someone else already
has. So running it twice is harmless, and the lease on it only saves work.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy.orm import Session

from rerand.core import queue
from rerand.core.access import service_transaction
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db import failures, lineage
from rerand.db.tables.jobs import Job, Kind
from rerand.errors import Refusal
from rerand.features.analyses.jobs import replay_block, run_analysis, seal_reference
from rerand.features.cohorts.jobs import allocate_cohort
from rerand.features.simulations.jobs import simulate_part
from rerand.features.waiting.jobs import cut_while_due
from rerand.record.events import Action
from rerand.runner import leases

MAX_ATTEMPTS = 5
WORKER_STOPPED = "Its worker stopped before it was done. Check its memory"
OUT_OF_MEMORY = "Its worker ran out of memory"
UNEXPECTED = "It met an unexpected fault. The server's log says where"

Store = Callable[[Any], None]
"""It stores a job's result, given the trial's transaction, or a session if there is no trial."""


def _cut_waiting_list(service: Service, job: Job) -> Store:
    """A cut has nothing to compute first. All of it is done under the trial's lock."""
    return cut_while_due


HANDLERS: dict[str, Callable[[Service, Job], Store]] = {
    Kind.CUT: _cut_waiting_list,
    Kind.ALLOCATE: allocate_cohort,
    Kind.SEAL: seal_reference,
    Kind.REPLAY: replay_block,
    Kind.ANALYSE: run_analysis,
    Kind.SIMULATE: simulate_part,
}
"""For each kind of job, the function that computes its result and returns what stores it."""

log = logging.getLogger(__name__)


def perform(service: Service, job: Job) -> None:
    """Compute a job's result, and store it unless another worker already has."""
    store = HANDLERS[job.kind](service, job)
    with _locked(service, job) as (current, transaction):
        if current.status != "done":
            store(transaction)
            current.status = "done"
            current.error = None
    if job.kind in (Kind.CUT, Kind.ALLOCATE):
        lineage.record_progress(service.database)


def run_job(service: Service, job_id: int) -> None:
    """Claim and run this very job if it is due, whoever's turn it is."""
    with service.database.write() as session:
        query = queue.due().where(Job.id == job_id)
        job = session.scalar(query.with_for_update(of=Job, key_share=True))
        if job is None:
            return
        leases.take(session, job, "no worker")
    run_claimed(service, job)


def run_claimed(
    service: Service, job: Job, perform: Callable[[Service, Job], None] = perform
) -> None:
    """Run a job that this worker has leased, renew the lease meanwhile, and record any failure."""
    if job.attempts > MAX_ATTEMPTS:
        # The last attempt recorded nothing, so its worker must have died.
        _record_failure(service, job, job.error or WORKER_STOPPED)
        return

    fields = {"job": job.id, "kind": job.kind, "attempt": job.attempts}
    started = time.perf_counter()
    try:
        with leases.renewing(service.database, job):
            perform(service, job)
    except Exception as error:
        log.exception("Job failed", extra={"fields": fields})
        _record_failure(service, job, cause_of(error))
    else:
        seconds = round(time.perf_counter() - started, 4)
        log.info("Job done", extra={"fields": {**fields, "seconds": seconds}})
    service.wake_dispatcher()


def cause_of(error: Exception) -> str:
    """A sentence to show for a failure. Only our own messages are known to quote no data."""
    if isinstance(error, Refusal):
        return str(error)
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    return failures.cause(error) or UNEXPECTED


@contextmanager
def _locked(service: Service, job: Job) -> Iterator[tuple[Job, TrialTransaction | Session]]:
    """Lock the job's trial, or else the job. Yields the job's current row and the transaction."""
    if job.trial_id is None:
        with service.database.write() as session:
            current = session.get_one(Job, job.id, with_for_update={"key_share": True})
            yield current, session
    else:
        with service_transaction(service, job.trial_id, write=True) as transaction:
            current = transaction.session.get_one(Job, job.id)
            yield current, transaction


def _record_failure(service: Service, job: Job, cause: str) -> None:
    """Have the job tried again after a back-off, or mark it as failed after its last attempt."""
    with _locked(service, job) as (current, transaction):
        taken_over = current.turn != job.turn
        if current.status != "pending" or taken_over:
            return
        current.error = cause
        leases.back_off(current)
        if job.attempts < MAX_ATTEMPTS:
            return

        current.status = "failed"
        if isinstance(transaction, TrialTransaction):
            data = {"kind": job.kind, "number": job.number, "cause": cause}
            transaction.record(Action.JOB_FAILED, data)
