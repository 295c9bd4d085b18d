"""Whether a worker on this host can run jobs."""

import socket

from rerand.errors import SetupError
from rerand.runner import worker_status
from rerand.settings import Settings

_ANSWER_SECONDS = 3


def check_local_workers(settings: Settings) -> None:
    """Raise `SetupError` unless a worker on this host answers that it can."""
    complaint = "No worker on this host answers"
    for status in worker_status.ask(settings.broker_url, _ANSWER_SECONDS):
        if status.host != socket.gethostname():
            continue
        if status.problem is None:
            return
        complaint = f"A worker on this host cannot run jobs: {status.problem}"
    raise SetupError(complaint)
