"""Whether anything is there to run a job that waits."""

import threading
import time

from rerand.core.service import Service
from rerand.runner import readiness

_FRESH_SECONDS = 5


class Watch:
    """Asking the workers can take seconds, so pages share an answer and never queue for one."""

    def __init__(self, service: Service) -> None:
        self._service, self._asking = service, threading.Lock()
        self._answer, self._stale_at = readiness.OK, 0.0

    def stalled(self, queue: str) -> bool:
        if time.monotonic() >= self._stale_at and self._asking.acquire(blocking=False):
            try:
                self._answer = readiness.check(self._service)["workers"]
                self._stale_at = time.monotonic() + _FRESH_SECONDS
            finally:
                self._asking.release()
        others_only = self._answer.startswith("No worker takes") and queue not in self._answer
        return self._answer != readiness.OK and not others_only
