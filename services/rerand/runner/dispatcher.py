"""The server's background threads, which see that every due job gets run.

They wake when rung and also once a second. Requests only ring, so none ever waits on Redis.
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

log = logging.getLogger(__name__)


@contextmanager
def dispatching(service: Service) -> Iterator[None]:
    dispatcher = _Dispatcher(service)
    # Only time makes these due. Notices go from here, so that they need no worker and no Redis.
    timed: list[Callable[[], None]] = [
        partial(queue_due_cuts, service),
        partial(send_due, service),
        leases.LeaseExpiry(service).sweep,
    ]
    if service.settings.broker_url:
        loops = dispatcher.publishing_loops()
    else:
        leases.free_all(service.database)  # whoever held a job was our own last process
        loops = dispatcher.running_loops()
        timed.append(dispatcher.processes.close_idle)
    loops += [partial(dispatcher.tick, sweep) for sweep in timed]

    threads = [threading.Thread(target=loop, daemon=True) for loop in loops]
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
        self.processes = Processes()
        self._service = service
        self._stopping = threading.Event()
        self._bells: list[threading.Event] = []

    def wake(self) -> None:
        for bell in self._bells:
            bell.set()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        self.processes.close()

    def tick(self, sweep: Callable[[], None]) -> None:
        while not self._stopping.wait(_SWEEP_SECONDS):
            with _logging_failure("A timed sweep failed"):
                sweep()

    def publishing_loops(self) -> list[Loop]:
        app = broker.celery_app(self._service.settings.broker_url)
        return [partial(self._publish, app, self._new_bell())]

    def running_loops(self) -> list[Loop]:
        """For each queue, as many as it may run jobs at once."""
        worker = scheduling.Worker(concurrency=1)
        loops: list[Loop] = []
        for queue_name in QUEUES:
            loop = partial(self._run, worker, queue_name, self._new_bell(), threading.Lock())
            loops += [loop] * worker.limit(Size.SHORT)
        return loops

    def _new_bell(self) -> threading.Event:
        self._bells.append(threading.Event())
        return self._bells[-1]

    def _publish(self, app: Celery, bell: threading.Event) -> None:
        while not self._stopping.is_set():
            bell.clear()
            with _logging_failure("Could not dispatch jobs"):
                broker.wake_workers(self._service.database, app)
            bell.wait(_SWEEP_SECONDS)

    def _run(
        self,
        worker: scheduling.Worker,
        queue_name: str,
        bell: threading.Event,
        looking: threading.Lock,
    ) -> None:
        while not self._stopping.is_set():
            with looking:  # one idle thread is enough to watch a queue
                job = self._await_job(worker, queue_name, bell)
            if job is not None:
                with _logging_failure("Could not record a job's failure"):
                    running.run_claimed(self._service, job, self.processes.perform)

    def _await_job(
        self, worker: scheduling.Worker, queue_name: str, bell: threading.Event
    ) -> Job | None:
        database = self._service.database
        while True:
            bell.clear()
            if self._stopping.is_set():
                return None
            with _logging_failure("Could not dispatch jobs"):
                # A claim takes SQLite's write lock, so it is tried only if something is due.
                if queue.due_ids(database, queue_name, most=1):
                    job = scheduling.claim_next(database, worker, queue_name)
                    if job is not None:
                        return job
            bell.wait(_SWEEP_SECONDS)


@contextmanager
def _logging_failure(message: str) -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        log.error("%s. %s", message, error)  # our own words, which quote no data
    except Exception:
        log.exception(message)
