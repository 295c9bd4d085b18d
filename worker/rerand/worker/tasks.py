"""What the processes of a worker run.

Under `fork` a process inherits everything. Under `spawn`, as on macOS and Windows, it gets only
the environment and the app's settings, and imports this module. So nothing here may rely on what
the main process did.
"""

import logging
import socket
from functools import cache
from typing import Any

from celery import current_app, shared_task, signals
from celery.worker.control import inspect_command
from threadpoolctl import threadpool_limits

from rerand import logs
from rerand.core.service import Service, open_service
from rerand.errors import SetupError
from rerand.runner import broker, readiness, running, scheduling, worker_status
from rerand.settings import Settings
from rerand.stats.replay.engine import warm_up

log = logging.getLogger(__name__)


@cache
def service() -> Service:
    """This process's service, opened when it is first needed."""
    return open_service(Settings.from_environment())


@cache
def prepare() -> None:
    """Hold BLAS to one thread and load the kernel, so that the first job need not wait."""
    threadpool_limits(1)
    warm_up()


@signals.setup_logging.connect
def _configure_logging(**_: Any) -> None:
    logs.configure()


@signals.worker_process_init.connect
def _start_process(**_: Any) -> None:
    prepare()


@shared_task(name=broker.TASK)
def run_job(job_id: int) -> None:
    """Run the job whose turn it is.

    `job_id` is ignored. That job was due when the message was sent, but another may come first.
    """
    conf = current_app.conf
    worker = scheduling.Worker(conf["rerand_concurrency"], conf["rerand_name"])
    try:
        for queue_name in conf["rerand_queues"]:
            job = scheduling.claim_next(service().database, worker, queue_name)
            if job is not None:
                running.run_claimed(service(), job)
                broker.wake_workers(service().database, current_app)
                return
    except Exception:
        # Celery would log the exception's message. The server will wake a worker again.
        log.exception("Lost the database or the broker")


@inspect_command(name=worker_status.COMMAND)
def _pass_on_status_request(state: Any, answer_to: str) -> None:
    """Have a process that runs jobs answer. This function alone runs in the main process."""
    state.consumer.pool.apply_async(answer_status_request, args=(answer_to,))


def answer_status_request(channel: str) -> None:
    try:
        queues = current_app.conf["rerand_queues"]
        status = worker_status.WorkerStatus(socket.gethostname(), queues, _problem())
        worker_status.answer(current_app, channel, status)
    except Exception:
        log.exception("Could not answer a readiness check")


def _problem() -> str | None:
    """Why this process cannot run jobs, or None if it can."""
    # Celery gives each task a tracer when the process starts, and cannot run one that has none.
    task = current_app.tasks.get(broker.TASK)
    if getattr(task, "__trace__", None) is None:
        return "Its processes have not loaded the task"
    try:
        return readiness.worker_problem(service())
    except SetupError as error:
        return str(error)
