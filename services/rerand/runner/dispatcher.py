"""The server's background threads, which see that every due job gets run.

With a broker, one thread wakes Celery's workers. Without one, the threads run the jobs themselves.
They look for jobs when a request wakes them, and also once a second. A request does no more than
wake them, so it never waits for Redis.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from celery import Celery

from rerand.core import queue
from rerand.core.service import Service
from rerand.db.tables.jobs import QUEUES, Job, Size
from rerand.errors import SetupError
from rerand.features.notices.sending import send_due
from rerand.features.waiting.jobs import queue_due_cuts
from rerand.runner import broker, leases, running, scheduling
from rerand.runner.processes import Processes

_SWEEP_SECONDS = 1.0

Loop = Callable[[], None]
"""What one thread runs until the dispatcher stops."""

log = logging.getLogger(__name__)


@contextmanager
def dispatching(service: Service) -> Iterator[None]:
    """Run the background threads for as long as the block lasts."""
    dispatcher = _Dispatcher(service)
    threads = [threading.Thread(target=loop, daemon=True) for loop in dispatcher.make_loops()]
    service.wake_dispatcher = dispatcher.wake
    service.dispatchers = threads
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        dispatcher.stop()
        for thread in threads:
            thread.join(timeout=2)  # a longer job is picked up at the next start


class _Dispatcher:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._processes = Processes()
        self._stopping = threading.Event()
        self._wake_events: list[threading.Event] = []

    def make_loops(self) -> list[Loop]:
        service = self._service
        # Only time makes these due. Notices go from here, so that they need no worker and no Redis.
        sweeps: list[Callable[[], None]] = [
            partial(queue_due_cuts, service),
            partial(send_due, service),
            leases.LeaseExpiry(service).sweep,
        ]
        if service.settings.broker_url:
            job_loops = [self._broker_loop()]
        else:
            leases.free_all(service.database)  # any lease is from this server's previous process
            job_loops = self._embedded_loops()
            sweeps.append(self._processes.close_idle)
        sweep_loops = [partial(self._keep_sweeping, sweep) for sweep in sweeps]
        return [*job_loops, *sweep_loops]

    def wake(self) -> None:
        for woken in self._wake_events:
            woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        self._processes.close()

    def _broker_loop(self) -> Loop:
        app = broker.celery_app(self._service.settings.broker_url)
        return partial(self._keep_waking_workers, app, self._new_wake_event())

    def _embedded_loops(self) -> list[Loop]:
        """For each queue, a loop for each of the jobs that it may run at once."""
        worker = scheduling.Worker(concurrency=1)
        most_at_once = worker.limit(Size.SHORT)
        loops: list[Loop] = []
        for queue_name in QUEUES:
            # A queue's threads share this event and this lock.
            woken = self._new_wake_event()
            watching = threading.Lock()
            loop = partial(self._keep_running_jobs, worker, queue_name, woken, watching)
            loops += [loop] * most_at_once
        return loops

    def _new_wake_event(self) -> threading.Event:
        woken = threading.Event()
        self._wake_events.append(woken)
        return woken

    def _keep_sweeping(self, sweep: Callable[[], None]) -> None:
        while not self._stopping.wait(_SWEEP_SECONDS):
            with _logging_failure("A timed sweep failed"):
                sweep()

    def _keep_waking_workers(self, app: Celery, woken: threading.Event) -> None:
        while not self._stopping.is_set():
            woken.clear()
            with _logging_failure("Could not dispatch jobs"):
                broker.wake_workers(self._service.database, app)
            woken.wait(_SWEEP_SECONDS)

    def _keep_running_jobs(
        self,
        worker: scheduling.Worker,
        queue_name: str,
        woken: threading.Event,
        watching: threading.Lock,
    ) -> None:
        while not self._stopping.is_set():
            with watching:  # one idle thread is enough to watch a queue
                job = self._await_job(worker, queue_name, woken)
            if job is not None:
                with _logging_failure("Could not record a job's failure"):
                    running.run_claimed(self._service, job, self._processes.perform)

    def _await_job(
        self, worker: scheduling.Worker, queue_name: str, woken: threading.Event
    ) -> Job | None:
        """Wait until a job can be claimed. Returns None if the dispatcher stops first."""
        database = self._service.database
        while True:
            woken.clear()
            if self._stopping.is_set():
                return None
            with _logging_failure("Could not dispatch jobs"):
                # A claim takes SQLite's write lock, so it is tried only if something is due.
                if queue.due_ids(database, queue_name, most=1):
                    job = scheduling.claim_next(database, worker, queue_name)
                    if job is not None:
                        return job
            woken.wait(_SWEEP_SECONDS)


@contextmanager
def _logging_failure(message: str) -> Iterator[None]:
    """Log an error and go on, so that it does not end the thread."""
    try:
        yield
    except SetupError as error:
        log.error("%s. %s", message, error)  # our own words, which quote no data
    except Exception:
        log.exception(message)
