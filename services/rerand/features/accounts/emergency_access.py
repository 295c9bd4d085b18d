"""Checking a password for one emergency, without signing in, which would need a write."""

import logging
import secrets
import threading
from contextlib import suppress
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from rerand import clock
from rerand.core.actors import Actor
from rerand.db.connection import Database
from rerand.db.tables.accounts import Failure, User
from rerand.errors import Forbidden, Throttled
from rerand.features.accounts import passwords, throttle

log = logging.getLogger(__name__)


class EmergencyAccess:
    """Wrong passwords count as they do at sign-in. Those that cannot be stored are counted here."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._unstored: dict[str, tuple[str, datetime]] = {}
        """By attempt, what it is counted under and when it was made."""

    def check_password(self, database: Database, *, name: str, password: str) -> Actor:
        source = passwords.source(name)
        since = clock.now() - throttle.WINDOW
        with database.read() as session:
            user = session.scalar(select(User).filter_by(name=name, disabled=False))
            recent = select(func.count()).where(Failure.source == source, Failure.at > since)
            stored = session.scalars(recent).one()
        attempt = self._count_attempt(source, stored, since)
        is_right = passwords.is_right(user, password)
        if user and is_right:
            self._forget(attempt)
            return Actor(user.id, user.name, user.admin)
        try:
            with suppress(Throttled), database.write(wait=False) as session:
                throttle.count_attempt(session, source, attempt, passwords.WRONG_PASSWORDS)
                passwords.note_refusal(session, user)
        except SQLAlchemyError:
            log.warning("Refused a password for an emergency, and could not record that")
        else:
            self._forget(attempt)
        raise Forbidden(passwords.WRONG)

    def _count_attempt(self, source: str, stored: int, since: datetime) -> str:
        """Before it is judged, or attempts made at once would all pass."""
        with self._lock:
            self._unstored = {key: made for key, made in self._unstored.items() if made[1] > since}
            unstored = sum(counted == source for counted, _ in self._unstored.values())
            if stored + unstored >= passwords.WRONG_PASSWORDS:
                raise Throttled(
                    "There were too many failed attempts. Ask the pharmacist or an investigator"
                )
            attempt = secrets.token_hex(8)
            self._unstored[attempt] = (source, clock.now())
        return attempt

    def _forget(self, attempt: str) -> None:
        with self._lock:
            self._unstored.pop(attempt, None)
