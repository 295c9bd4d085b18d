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
_CHECK_SECONDS = 5.0

log = logging.getLogger(__name__)


@contextmanager
def upkeep(service: Service) -> Iterator[None]:
    """Run the background threads for as long as the block lasts."""
    stopping = threading.Event()

    def enter_deferred_events() -> None:
        while not stopping.is_set():
            service.deferred.added.wait(_DEFERRED_SECONDS)
            service.deferred.added.clear()
            _attempt(partial(enter_deferred, service))

    def repeat_checks() -> None:
        while not stopping.wait(_CHECK_SECONDS):
            _attempt(partial(_open_reserves, service))
            _attempt(partial(check_against_folder, service))

    # These come before the first request, which may be one that would enroll a lost cohort again.
    for step in (_open_reserves, check_against_folder, _warn_of_losses):
        _attempt(partial(step, service))

    threads = [
        threading.Thread(target=enter_deferred_events, daemon=True),
        threading.Thread(target=repeat_checks, daemon=True),
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        service.deferred.added.set()  # This wakes the thread that waits for an event.
        for thread in threads:
            thread.join(timeout=2)


def _attempt(step: Callable[[], None]) -> None:
    try:
        step()
    except Exception:
        log.exception("Could not finish a background check")


def _open_reserves(service: Service) -> None:
    """Prepare for an emergency, when the disk may be full or PostgreSQL out of connections."""
    service.deferred.make_spares()
    with ExitStack() as connections:
        for _ in range(RESERVED_CONNECTIONS):
            connections.enter_context(service.database.reserved.engine.connect())


def _warn_of_losses(service: Service) -> None:
    with service.database.read() as session:
        warnings = restore_warnings.operator_warnings(service.database, session)
    for warning in warnings:
        log.warning(warning)
