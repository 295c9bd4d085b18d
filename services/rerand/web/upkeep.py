"""What a server does in the background to stay ready for an emergency and to notice a restore."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from rerand.core import restore_warnings
from rerand.core.service import Service
from rerand.db.connection import RESERVED_CONNECTIONS
from rerand.features.recovery.folder_check import check_against_folder
from rerand.features.subjects.backlog import enter_deferred

_DEFERRED_SECONDS = 1.0
FOLDER_SECONDS = 5.0

log = logging.getLogger(__name__)


@contextmanager
def upkeep(service: Service) -> Iterator[None]:
    stopping = threading.Event()

    def keep_ready() -> None:
        while not stopping.is_set():
            service.deferred.added.wait(_DEFERRED_SECONDS)
            service.deferred.added.clear()
            _attempt(partial(enter_deferred, service))

    def keep_watch() -> None:
        while not stopping.wait(FOLDER_SECONDS):
            _attempt(partial(_fill_reserve, service))
            _attempt(partial(check_against_folder, service))

    # Before the first request, which may be the one that would enroll a lost cohort again.
    for step in (_fill_reserve, check_against_folder, _warn_of_losses):
        _attempt(partial(step, service))
    threads = [threading.Thread(target=loop, daemon=True) for loop in (keep_ready, keep_watch)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        service.deferred.added.set()
        for thread in threads:
            thread.join(timeout=2)


def _attempt(step: Callable[[], None]) -> None:
    try:
        step()
    except Exception:
        log.exception("Could not finish a background check")


def _fill_reserve(service: Service) -> None:
    """The connections are opened now, since PostgreSQL may have none left to give when needed."""
    service.deferred.make_spares()
    with ExitStack() as connections:
        for _ in range(RESERVED_CONNECTIONS):
            connections.enter_context(service.database.reserved.engine.connect())


def _warn_of_losses(service: Service) -> None:
    with service.database.read() as session:
        warnings = restore_warnings.operator_warnings(service.database, session)
    for warning in warnings:
        log.warning(warning)
