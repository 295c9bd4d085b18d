"""The processes in which `rerand serve` runs all but its short jobs.

In a thread, such a job would compete with requests for Python's interpreter lock. The solver of
`matched-pairs` keeps that lock for seconds on end. `jobs/child.py` is the other side.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from time import monotonic

from rerand.core.service import Service
from rerand.db.tables.jobs import Job, Size
from rerand.errors import Refusal
from rerand.runner import running
from rerand.settings import Settings

IDLE_SECONDS = 300
"""A process takes seconds to start, so it is kept this long for another job."""


class _Child:
    def __init__(self) -> None:
        # Not multiprocessing, which would run the server's main script again.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rerand.runner.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self.idle_since: float | None = None

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def perform(self, settings: Settings, job_id: int) -> str | None:
        """Returns the cause, if the job failed."""
        assert self._process.stdin
        assert self._process.stdout
        try:
            pickle.dump((settings, job_id), self._process.stdin)
            self._process.stdin.flush()
            cause: str | None = pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError):
            self.close()
            return running.WORKER_STOPPED
        return cause

    def close(self) -> None:
        """At any moment, since a job stores its result whole or not at all."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe
            with suppress(OSError):
                pipe.close()


class Processes:
    """Started when they are needed. There are never more than the jobs that run at once."""

    def __init__(self) -> None:
        self._children: list[_Child] = []
        self._lock = threading.Lock()
        self._closed = False

    def perform(self, service: Service, job: Job) -> None:
        if job.size == Size.SHORT:
            running.perform(service, job)
            return
        child = self._take()
        try:
            cause = child.perform(service.settings, job.id)
        finally:
            child.idle_since = monotonic()
        if cause is not None:
            raise Refusal(cause)

    def close_idle(self) -> None:
        with self._lock:
            for child in list(self._children):
                if child.idle_since is None:
                    continue
                if not child.alive or monotonic() - child.idle_since > IDLE_SECONDS:
                    child.close()
                    self._children.remove(child)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children:
                child.close()

    def _take(self) -> _Child:
        with self._lock:
            if self._closed:
                raise Refusal("The server was stopping")
            for child in self._children:
                if child.idle_since is not None and child.alive:
                    child.idle_since = None
                    return child
            self._children.append(_Child())
            return self._children[-1]
