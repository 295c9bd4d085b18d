"""Plans are simulated one at a time, so that planning cannot crowd out a server's trials."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rerand.errors import Busy

MOST_WAITING = 4
"""Counting the one that runs. Each holds one of the server's threads for some seconds."""

_places = threading.BoundedSemaphore(MOST_WAITING)
_running = threading.Lock()


@contextmanager
def turn_to_simulate() -> Iterator[None]:
    """Wait for the plans that came before, or refuse if there are too many."""
    if not _places.acquire(blocking=False):
        raise Busy("Other plans are being simulated. Try again in a moment")
    try:
        with _running:
            yield
    finally:
        _places.release()
