"""Whether this host's workers are listening."""

import socket

from rerand.errors import SetupError
from rerand.jobs.readiness import listening_workers
from rerand.settings import Settings


def check_local_workers(settings: Settings) -> None:
    names = listening_workers(settings.broker_url, 2)
    if not any(name.endswith(f"@{socket.gethostname()}") for name in names):
        raise SetupError("No worker on this host answers")
