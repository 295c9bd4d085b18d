"""Within one process, the writers of a trial wait their turn here, and not in the database.

If another process hangs with a trial's lock, that trial then ties up one connection and a few
threads, and the other trials go on.
"""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rerand.errors import Busy

STUCK_SECONDS = 5.0
"""A turn that has lasted this long counts as stuck."""
LONGEST_SECONDS = 60.0
"""No writer waits longer than this."""
MOST_WAITING = 4
"""How many wait behind a turn that is stuck. The rest are told to try again."""


class WriterQueue:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._started: dict[str, float] = {}
        """By trial, when the present turn began."""
        self._waiting = Counter[str]()
        """By trial, how many threads wait for a turn."""

    @contextmanager
    def turn(self, trial: str) -> Iterator[None]:
        """Wait until no other thread is writing to this trial, or raise `Busy`."""
        with self._changed:
            self._waiting[trial] += 1
            try:
                self._await_turn(trial)
            finally:
                self._waiting -= Counter([trial])  # which also drops a count of zero
            self._started[trial] = time.monotonic()
        try:
            yield
        finally:
            with self._changed:
                del self._started[trial]
                self._changed.notify_all()

    def _await_turn(self, trial: str) -> None:
        deadline = time.monotonic() + LONGEST_SECONDS
        while trial in self._started:
            now = time.monotonic()
            is_stuck = now - self._started[trial] >= STUCK_SECONDS
            is_crowded = self._waiting[trial] > MOST_WAITING
            if now >= deadline or (is_stuck and is_crowded):
                raise Busy("The trial is busy, so nothing was stored. Send the request again soon")
            self._changed.wait(timeout=STUCK_SECONDS / 10)
