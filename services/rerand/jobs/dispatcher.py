"""The server's background threads, which see that every due job gets run.

They wake when rung and also once a second. Requests only ring, so none ever waits on Redis.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from sqlalchemy import update

from rerand import clock
from rerand.jobs import broker, queue
from rerand.jobs.models import QUEUES, Job, Kind
from rerand.jobs.runner import run_job
from rerand.notices.sending import send_due
from rerand.service import Service
from rerand.waiting.cutting import queue_due_cuts

_SWEEP_SECONDS = 1.0

log = logging.getLogger(__name__)


@contextmanager
def dispatching(service: Service) -> Iterator[None]:
    if service.settings.broker_url:
        app = broker.celery_app(service.settings.broker_url)
        sweeps = [partial(broker.ring_due, service.database, app)]
    else:
        with service.database.write() as session:  # whoever held a job was our own last process
            session.execute(update(Job).filter_by(status="pending").values(held_until=None))
        sweeps = [partial(_run_next, service, kinds) for kinds in QUEUES.values()]

    stopping = threading.Event()
    bells = [threading.Event() for _ in sweeps]
    # Only time makes these due. Notices go from here, so that they need no worker and no Redis.
    timed = [partial(queue_due_cuts, service), partial(send_due, service)]

    def ring() -> None:
        for bell in bells:
            bell.set()

    def loop(bell: threading.Event, sweep: Callable[[], None]) -> None:
        while not stopping.is_set():
            bell.clear()
            try:
                sweep()
            except Exception:
                log.exception("Could not dispatch jobs")
            bell.wait(_SWEEP_SECONDS)

    def tick(sweep: Callable[[], None]) -> None:
        while not stopping.wait(_SWEEP_SECONDS):
            try:
                sweep()
            except Exception:
                log.exception("Could not look for due cuts or notices")

    service.ring = ring
    service.dispatchers = threads = [
        threading.Thread(target=loop, args=pair, daemon=True)
        for pair in zip(bells, sweeps, strict=True)
    ] + [threading.Thread(target=tick, args=[sweep], daemon=True) for sweep in timed]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        ring()
        for thread in threads:
            thread.join(timeout=2)  # a longer job is picked up at the next start


def _run_next(service: Service, kinds: list[Kind]) -> None:
    with service.database.read() as session:
        job = session.scalar(queue.due(clock.now()).where(Job.kind.in_(kinds)).limit(1))
    if job:
        run_job(service, job.id)
