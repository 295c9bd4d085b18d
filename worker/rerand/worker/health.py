"""Asking workers, through the broker, whether they are listening."""

import socket

from kombu.exceptions import OperationalError

from rerand.errors import SetupError
from rerand.jobs.broker import celery_app
from rerand.settings import Settings


def check_local_workers(settings: Settings) -> None:
    with celery_app(settings.broker_url) as app:
        app.conf.broker_transport_options["max_retries"] = 0
        try:
            replies = app.control.ping(timeout=2) or []
        except OperationalError:
            raise SetupError("The broker does not answer. Check RERAND_BROKER_URL") from None
    if not any(name.endswith(f"@{socket.gethostname()}") for reply in replies for name in reply):
        raise SetupError("No worker on this host answers")
