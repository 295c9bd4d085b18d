"""Checking a password for one emergency, without signing in, which would need a write."""

import logging
import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from rerand import clock
from rerand.core.actors import Actor
from rerand.db.connection import Database
from rerand.db.tables.accounts import Failure, User
from rerand.errors import Forbidden, Throttled
from rerand.features.accounts import passwords, throttle
from rerand.features.accounts.queries import find_enabled_user

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _UnstoredAttempt:
    source: str
    made_at: datetime


class EmergencyAccess:
    """Checks passwords, and counts wrong ones toward the same limit as at sign-in.

    An attempt that is not in the database, or not yet, is counted in this process's memory.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._unstored: dict[str, _UnstoredAttempt] = {}
        """By the attempt's id."""

    def check_password(self, database: Database, *, name: str, password: str) -> Actor:
        source = passwords.failure_source(name)
        since = clock.now() - throttle.WINDOW
        with database.read() as session:
            user = find_enabled_user(session, name)
            recent = select(func.count()).where(Failure.source == source, Failure.at > since)
            stored_failures = session.scalars(recent).one()

        # It is counted before it is checked, or attempts made at once would all pass the limit.
        attempt_id = self._count_attempt(source, stored_failures, since)
        is_right = passwords.is_right(user, password)
        if user and is_right:
            self._forget(attempt_id)
            return Actor(user.id, user.name, user.admin)
        self._try_to_store_failure(database, source, attempt_id, user)
        raise Forbidden(passwords.WRONG_MESSAGE)

    def _count_attempt(self, source: str, stored_failures: int, since: datetime) -> str:
        """Count an attempt in memory and return its id, unless the limit is reached."""
        with self._lock:
            self._unstored = {
                attempt_id: attempt
                for attempt_id, attempt in self._unstored.items()
                if attempt.made_at > since
            }
            unstored = sum(attempt.source == source for attempt in self._unstored.values())
            if stored_failures + unstored >= passwords.WRONG_PASSWORDS:
                raise Throttled(
                    "There were too many failed attempts. Ask the pharmacist or an investigator"
                )
            attempt_id = secrets.token_hex(8)
            self._unstored[attempt_id] = _UnstoredAttempt(source, clock.now())
        return attempt_id

    def _try_to_store_failure(
        self, database: Database, source: str, attempt_id: str, user: User | None
    ) -> None:
        """Move the attempt from memory to the database, if that can be done without waiting."""
        try:
            with suppress(Throttled), database.write(wait=False) as session:
                throttle.count_attempt(session, source, attempt_id, passwords.WRONG_PASSWORDS)
                passwords.note_refusal(session, user)
        except SQLAlchemyError:
            log.warning("Refused a password for an emergency, and could not record that")
        else:
            self._forget(attempt_id)

    def _forget(self, attempt_id: str) -> None:
        with self._lock:
            self._unstored.pop(attempt_id, None)
