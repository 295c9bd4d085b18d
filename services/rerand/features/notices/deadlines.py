"""A time limit on a whole exchange. A socket's own timeout restarts with each byte that comes."""

import socket
import threading
from contextlib import suppress
from types import TracebackType
from typing import Self


class Deadline:
    """A context manager that shuts the watched connection at its time, and raises TimeoutError."""

    def __init__(self, seconds: float) -> None:
        self._timer = threading.Timer(seconds, self._expire)
        self._timer.daemon = True
        self._lock = threading.Lock()
        self._watched: socket.socket | None = None
        self._expired = False

    def watch(self, connection: socket.socket) -> None:
        # It keeps a duplicate, since TLS takes the original over, and its owner may close it.
        duplicate = socket.fromfd(connection.fileno(), connection.family, connection.type)
        with self._lock:
            self._watched = duplicate
        if self._expired:  # the time ran out while connecting
            self._expire()

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._timer.cancel()
        with self._lock:
            if self._watched:
                self._watched.close()
            self._watched = None
        if error and self._expired:
            raise TimeoutError from None

    def _expire(self) -> None:
        with self._lock, suppress(OSError):
            self._expired = True
            if self._watched:
                self._watched.shutdown(socket.SHUT_RDWR)
