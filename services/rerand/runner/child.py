"""The program that `runner.processes` starts.

It reads a pickled pair of settings and a job's id from its input, and runs that job. It then writes
the pickled cause of the failure to its output, or None if the job succeeded.
"""

import logging
import os
import pickle
import signal
import sys
import threading
from functools import cache
from queue import SimpleQueue

from threadpoolctl import threadpool_limits

from rerand import logs
from rerand.core.service import open_service
from rerand.db.tables.jobs import Job
from rerand.runner import running
from rerand.settings import Settings

log = logging.getLogger("rerand.runner.child")

_open_once = cache(open_service)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server says when to stop
    logs.configure()
    threadpool_limits(1)
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr  # so that a stray print cannot spoil an answer

    requests: SimpleQueue[tuple[Settings, int]] = SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    while True:
        settings, job_id = requests.get()
        failure = _perform(settings, job_id)
        pickle.dump(failure, answers)
        answers.flush()


def _listen(requests: SimpleQueue[tuple[Settings, int]]) -> None:
    """Pass on each request, and exit when the input ends.

    It ends when the server does, even if that is killed. So no job outlives the server.
    """
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _perform(settings: Settings, job_id: int) -> str | None:
    try:
        service = _open_once(settings)
        with service.database.read() as session:
            job = session.get_one(Job, job_id)
        running.perform(service, job)
    except Exception as error:
        log.exception("Job failed in its process", extra={"fields": {"job": job_id}})
        return running.cause_of(error)
    return None


if __name__ == "__main__":
    main()
