"""Telling Celery workers about due jobs. A message holds a job's id and nothing else."""

from datetime import timedelta

from celery import Celery
from kombu.transport.virtual import Channel
from sqlalchemy import or_, select

from rerand import clock
from rerand.database.connection import Database
from rerand.errors import SetupError
from rerand.jobs import queue
from rerand.jobs.models import QUEUES, Job

TASK = "rerand.run_job"
RING_AGAIN = timedelta(seconds=10)
"""Redis may lose a message, and a worker may die with one."""

_AT_ONCE = 100
"""Of one queue's due jobs, the oldest that are rung for. More would only pile up repeats."""


def celery_app(broker_url: str | None) -> Celery:
    if not broker_url or not broker_url.startswith(("redis://", "rediss://", "redis+socket://")):
        raise SetupError("Set RERAND_BROKER_URL to a Redis URL, such as redis://localhost:6379/0")
    app = Celery("rerand", broker=broker_url)
    app.conf.update(
        task_ignore_result=True,
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
            "ack_emulation": False,
        },
    )
    # We ring again ourselves. If kombu 5.7 puts messages back when Redis is gone, the worker dies.
    Channel.do_restore = False
    return app


def ring_due(database: Database, app: Celery) -> None:
    now = clock.now()
    for name, kinds in QUEUES.items():
        oldest = queue.due(now).where(Job.kind.in_(kinds)).limit(_AT_ONCE)
        unheard = or_(Job.rung_at.is_(None), Job.rung_at <= now - RING_AGAIN)
        query = select(Job).where(
            Job.id.in_(oldest.with_only_columns(Job.id).correlate(None)), unheard
        )
        with database.write() as session:
            locked = query.order_by(Job.id).with_for_update(skip_locked=True, key_share=True)
            jobs = session.scalars(locked).all()
            for job in jobs:
                job.rung_at = now
        for job in jobs:
            app.send_task(TASK, args=[job.id], queue=name)
