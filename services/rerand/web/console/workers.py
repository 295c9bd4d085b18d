"""Whether any worker is there to run a job that waits."""

import threading
import time

from rerand.core.service import Service
from rerand.runner import readiness

_FRESH_SECONDS = 5


class WorkerWatch:
    """Asking the workers can take seconds, so pages share an answer and never queue for one."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._asking = threading.Lock()
        self._answer = readiness.OK
        self._stale_at = 0.0

    def lacks_worker(self, queue: str) -> bool:
        self._refresh()
        answer = self._answer
        if answer.startswith("No worker takes"):
            # Some workers are running, and the answer names the queues that they leave out.
            return queue in answer
        return answer != readiness.OK

    def _refresh(self) -> None:
        if time.monotonic() < self._stale_at:
            return
        if not self._asking.acquire(blocking=False):
            return
        try:
            self._answer = readiness.check(self._service)["workers"]
            self._stale_at = time.monotonic() + _FRESH_SECONDS
        finally:
            self._asking.release()
