"""The processes in which `rerand serve` runs all but its short jobs.

In a thread, such a job would compete with requests for Python's interpreter lock. The solver of
`matched-pairs` keeps that lock for seconds on end. Each process runs `runner.child`.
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
    """One process, which runs one job at a time."""

    def __init__(self) -> None:
        import_path = os.pathsep.join(folder for folder in sys.path if folder)
        # This avoids multiprocessing, which would run the server's main script again.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rerand.runner.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": import_path},
        )
        self.idle_since: float | None = None
        """None while it has a job."""

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def perform(self, settings: Settings, job_id: int) -> str | None:
        """Run a job and wait for it. Returns the cause if it failed."""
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
        """Kill it. That is safe at any moment, since a job stores all of its result or none."""
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe
            with suppress(OSError):
                pipe.close()


class Processes:
    """A pool that starts processes as needed, so it has no more than the jobs that run at once."""

    def __init__(self) -> None:
        self._children: list[_Child] = []
        self._lock = threading.Lock()
        self._closed = False

    def perform(self, service: Service, job: Job) -> None:
        """Run a short job in this thread, and any other in a process."""
        if job.size == Size.SHORT:
            running.perform(service, job)
            return
        child = self._idle_or_new_child()
        try:
            cause = child.perform(service.settings, job.id)
        finally:
            child.idle_since = monotonic()
        if cause is not None:
            raise Refusal(cause)

    def close_idle(self) -> None:
        """Drop the processes that have died or have long had no job."""
        with self._lock:
            for child in list(self._children):
                if child.idle_since is None:
                    continue
                idle_seconds = monotonic() - child.idle_since
                if not child.alive or idle_seconds > IDLE_SECONDS:
                    child.close()
                    self._children.remove(child)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children:
                child.close()

    def _idle_or_new_child(self) -> _Child:
        with self._lock:
            if self._closed:
                raise Refusal("The server was stopping")
            for child in self._children:
                if child.idle_since is not None and child.alive:
                    child.idle_since = None
                    return child
            child = _Child()
            self._children.append(child)
            return child
