"""Whether a worker on this host can run jobs."""

import socket

from rerand.errors import SetupError
from rerand.runner import worker_status
from rerand.settings import Settings

_SECONDS = 3


def check_local_workers(settings: Settings) -> None:
    complaint = "No worker on this host answers"
    for answer in worker_status.ask(settings.broker_url, _SECONDS):
        if answer.host != socket.gethostname():
            continue
        if answer.problem is None:
            return
        complaint = f"A worker on this host cannot run jobs: {answer.problem}"
    raise SetupError(complaint)
