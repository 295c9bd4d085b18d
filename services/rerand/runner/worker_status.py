"""Asking the workers whether they can run jobs.

A worker passes the question to one of the processes that run its jobs, and that process answers.
Celery's own ping is answered by the main process, which says nothing of the others. Answers come
over a Redis channel, which stores nothing, so a late one leaves nothing behind.
"""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from time import monotonic
from typing import Any

from celery import Celery

from rerand.runner import broker

COMMAND = "rerand_roll_call"
"""The name of Celery's control command. Servers and workers of every version must agree on it."""


@dataclass(frozen=True)
class WorkerStatus:
    host: str
    queues: list[str]
    problem: str | None
    """Why the worker cannot run jobs, if it cannot."""


def ask(broker_url: str | None, seconds: float) -> Iterator[WorkerStatus]:
    """Ask every worker, and yield the answers as they come, until the time is up."""
    channel = f"rerand.answers.{secrets.token_hex(8)}"
    with broker.celery_app(broker_url) as app, _redis(app) as client, client.pubsub() as listener:
        listener.subscribe(channel)
        listener.get_message(timeout=seconds)  # Redis confirms, and then no answer can be missed
        app.control.broadcast(COMMAND, arguments={"answer_to": channel})
        deadline = monotonic() + seconds
        while True:
            seconds_left = deadline - monotonic()
            if seconds_left <= 0:
                return
            message = listener.get_message(ignore_subscribe_messages=True, timeout=seconds_left)
            if message is not None:
                fields = json.loads(message["data"])
                yield WorkerStatus(**fields)


def answer(app: Celery, channel: str, status: WorkerStatus) -> None:
    """Send this worker's status to whoever asked."""
    with _redis(app) as client:
        client.publish(channel, json.dumps(asdict(status)))


@contextmanager
def _redis(app: Celery) -> Iterator[Any]:
    """A Redis client from kombu, so that it connects with the same options as Celery does."""
    with broker.explaining_failure(), app.connection_for_write() as connection:
        channel: Any = connection.default_channel
        yield channel.client
