"""Waking Celery workers. A message holds a due job's id and nothing else.

The worker that gets one takes whichever job's turn it is by then. So any message is as good as
another, and a queue never needs more than a few.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlencode

from celery import Celery
from kombu.exceptions import OperationalError
from kombu.transport.virtual import Channel
from redis.exceptions import AuthenticationError, RedisError

from rerand import connection_errors
from rerand.core import queue
from rerand.db.connection import Database
from rerand.db.tables.jobs import QUEUES
from rerand.errors import SetupError

TASK = "rerand.run_job"
MOST_MESSAGES = 8
"""A queue is filled up to this length, and no further."""

_REDIS_SCHEMES = ("redis://", "rediss://", "redis+socket://")
_TLS_DEFAULTS = {"ssl_cert_reqs": "required", "ssl_check_hostname": "true"}
_TLS_CHECKS = ("required", "optional", "none", "CERT_REQUIRED", "CERT_OPTIONAL", "CERT_NONE")
_WRONG_HOST_CODES = (62, 64)
"""OpenSSL's codes for a certificate of another host name, and of another address."""


class BrokerSilent(SetupError):
    """The broker does not answer. It may only be starting, or down for a while."""


def celery_app(broker_url: str | None) -> Celery:
    """Celery as both servers and workers configure it. It does not connect yet."""
    if not broker_url or not broker_url.startswith(_REDIS_SCHEMES):
        raise SetupError("Set RERAND_BROKER_URL to a Redis URL, such as redis://localhost:6379/0")
    if broker_url.startswith("rediss://"):
        broker_url = _with_certificate_checks(broker_url)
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
            "max_retries": 0,  # of a publisher. A worker's consumer tries for ever, as set above
        },
    )
    # If kombu 5.7 tries to put messages back while Redis is gone, the worker dies. It need not,
    # since `wake_workers` replaces any message that is lost.
    Channel.do_restore = False
    return app


def wake_workers(database: Database, app: Celery) -> None:
    """Top up each queue until it has a message for each due job, up to `MOST_MESSAGES`.

    So each call makes up for messages that were lost, or that a worker had no room for.
    """
    for queue_name in QUEUES:
        due_ids = queue.due_ids(database, queue_name, most=MOST_MESSAGES)
        if not due_ids:
            continue
        with explaining_failure(), app.producer_or_acquire() as producer:
            unread = producer.channel.queue_declare(queue=queue_name).message_count
            for job_id in due_ids[unread:]:
                app.send_task(TASK, args=[job_id], queue=queue_name, producer=producer)


@contextmanager
def explaining_failure() -> Iterator[None]:
    """Replace a failure to reach the broker with a `SetupError` in our own words.

    A readiness check shows the message to anyone, and the library's may quote a password.
    """
    try:
        yield
    except (OperationalError, RedisError, OSError) as error:
        raise _explanation(error) from None


def _with_certificate_checks(url: str) -> str:
    """Add the options that verify the broker's certificate, unless the operator has set them.

    kombu verifies nothing by default. They must go in the URL, since any option there replaces all
    that are given elsewhere.
    """
    address, _, query = url.partition("?")
    options = _TLS_DEFAULTS | dict(parse_qsl(query))
    if options["ssl_cert_reqs"] not in _TLS_CHECKS:
        raise SetupError("In RERAND_BROKER_URL, ssl_cert_reqs must be required or none")
    authority_file = options.get("ssl_ca_certs")
    if authority_file:
        try:
            ssl.create_default_context(cafile=authority_file)
        except OSError:
            raise SetupError(
                "In RERAND_BROKER_URL, ssl_ca_certs must name a readable file of PEM certificates"
            ) from None
    return f"{address}?{urlencode(options)}"


def _explanation(error: BaseException) -> SetupError:
    for cause in connection_errors.with_causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            if cause.verify_code in _WRONG_HOST_CODES:
                return SetupError(
                    "The broker's certificate is not for the host that RERAND_BROKER_URL names"
                )
            return SetupError(
                f"The broker's certificate is not trusted: {cause.verify_message}. If a private "
                "authority signed it, add ?ssl_ca_certs=FILE to RERAND_BROKER_URL"
            )
        if isinstance(cause, ssl.SSLError):
            return BrokerSilent(
                f"The broker does not answer over TLS ({cause.reason}). Check RERAND_BROKER_URL"
            )
        if isinstance(cause, AuthenticationError):
            return SetupError("The broker refuses the user or password in RERAND_BROKER_URL")
    return BrokerSilent("The broker does not answer. Check RERAND_BROKER_URL")
