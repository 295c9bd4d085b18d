"""Starting a Celery worker."""

import gc
import logging
import os
from collections.abc import Collection
from contextlib import suppress

from celery import Celery, signals

from rerand import logs
from rerand.db.tables.jobs import QUEUES, Size
from rerand.runner import broker, scheduling
from rerand.settings import Settings
from rerand.worker import tasks

_START_SECONDS = 120
"""How long a process may take to start. A spawned one needs more than Celery's four seconds."""

log = logging.getLogger(__name__)


def work(queue_names: Collection[str], concurrency: int) -> None:
    """Run a worker until it is stopped.

    The settings come from the environment, where a spawned process finds them too.
    """
    logs.configure()
    app = broker.celery_app(Settings.from_environment().broker_url)
    service = tasks.service()
    _check_broker(app)
    tasks.prepare()  # once, for all forked processes

    worker = scheduling.Worker(concurrency)
    queues = [name for name in QUEUES if name in queue_names]  # allocation first
    app.conf.update(
        imports=[tasks.__name__],
        worker_proc_alive_timeout=_START_SECONDS,
        rerand_name=worker.name,
        rerand_concurrency=worker.concurrency,
        rerand_queues=queues,
    )
    # With one to spare, a worker that is as busy as it can be still answers readiness checks.
    processes = len(queues) * worker.limit(Size.SHORT) + 1

    signals.worker_ready.connect(lambda **_: log.info("Worker ready"), weak=False)
    service.database.close()  # so that no forked process inherits a connection
    gc.freeze()  # forked processes then share what was imported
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


def _check_broker(app: Celery) -> None:
    """Stop on a wrong certificate or password. Celery waits for a broker that is only down."""
    with (
        suppress(broker.BrokerSilent),
        broker.explaining_failure(),
        app.connection_for_read() as connection,
    ):
        connection.ensure_connection(max_retries=0)
