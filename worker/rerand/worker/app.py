"""Starting a Celery worker."""

import gc
import logging
import os
from collections.abc import Sequence
from typing import Any

from celery import signals
from threadpoolctl import threadpool_limits

from rerand import logs
from rerand.jobs import broker
from rerand.jobs.runner import run_job
from rerand.service import open_service
from rerand.settings import Settings
from rerand.stats.engine import warm_up

log = logging.getLogger(__name__)


def work(settings: Settings, queues: Sequence[str], processes: int) -> None:
    logs.configure()
    threadpool_limits(1)
    app = broker.celery_app(settings.broker_url)
    service = open_service(settings)
    warm_up()  # before the fork: a child has only four seconds to start

    @app.task(name=broker.TASK)
    def run(job_id: int) -> None:
        try:
            run_job(service, job_id)
            broker.ring_due(service.database, app)
        except Exception:
            # Celery would log the exception's message. The server rings again for what is left.
            log.exception("Lost the database or the broker")

    def forget_connections(**_: Any) -> None:
        service.database.engine.dispose(close=False)

    signals.worker_process_init.connect(forget_connections, weak=False)
    signals.setup_logging.connect(lambda **_: logs.configure(), weak=False)
    signals.worker_ready.connect(lambda **_: log.info("Worker ready"), weak=False)
    service.database.engine.dispose()
    gc.freeze()  # the children then share what was imported
    app.worker_main(
        [
            "--quiet",
            "worker",
            f"--hostname=rerand-{os.getpid()}@%h",
            f"--queues={','.join(queues)}",
            f"--concurrency={processes}",
            "--without-gossip",
            "--without-mingle",
            "--without-heartbeat",
        ]
    )
