"""Passwords, hashed with Argon2id."""

import secrets
import threading
from contextlib import suppress
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from rerand.core import chain, revocations
from rerand.core.actors import Actor
from rerand.db.connection import Database
from rerand.db.tables.accounts import Invitation, SignIn, User
from rerand.errors import Forbidden, Throttled
from rerand.features.accounts import throttle
from rerand.features.accounts.schemas import PasswordChange
from rerand.features.accounts.tokens import require_credential
from rerand.record.events import UNKNOWN_ACTOR, sha256

WRONG_PASSWORDS = 5
"""For one name, in one window."""
WRONG = "The name or the password is wrong"
_UNKNOWN_NAMES = 100
"""Logged in one window. Anyone can reach the sign-in page, and must not flood the log."""

_hasher = PasswordHasher()
_hashing = threading.Semaphore(2)
"""A hash takes 64 MiB, so a crowd must queue."""


def check_password(database: Database, *, name: str, password: str) -> Actor:
    """An unknown name takes as long, and gets the same answer, as a wrong password."""
    with database.write() as session:
        # Counted before it is judged, and forgotten if it was right.
        throttle.count_attempt(session, source(name), secrets.token_hex(8), WRONG_PASSWORDS)
        user = session.scalar(select(User).filter_by(name=name, disabled=False))
    right = is_right(user, password)
    with database.write() as session:
        if user and right:
            throttle.forget(session, source(name))
            return Actor(user.id, user.name, user.admin)
        note_refusal(session, user)
    raise Forbidden(WRONG)


def is_right(user: User | None, password: str) -> bool:
    return _matches((user and user.password_hash) or _decoy(), password)


def note_refusal(session: Session, user: User | None) -> None:
    with suppress(Throttled):
        if user is None:
            throttle.count_attempt(session, "names", secrets.token_hex(8), _UNKNOWN_NAMES)
        # What was typed as a name may be someone's password.
        chain.note(session, user.name if user else UNKNOWN_ACTOR, "password.refused")


def change_password(database: Database, *, actor: Actor, change: PasswordChange) -> None:
    with database.read() as session:
        has_one = session.get_one(User, actor.id).password_hash is not None
    if has_one:
        check_password(database, name=actor.name, password=change.current or "")
    hashed = hash_password(change.password)
    with database.write() as session:
        chain.note(session, actor.name, "password.changed")
        user = session.get_one(User, actor.id)
        revocations.note_after_commit(database, session, user)
        user.password_hash = hashed
        require_credential(session, actor)
        elsewhere = (SignIn.user_id == actor.id) & (SignIn.digest != actor.credential)
        session.execute(delete(SignIn).where(elsewhere))
        session.execute(delete(Invitation).filter_by(user_id=actor.id))


def hash_password(password: str) -> str:
    with _hashing:
        return _hasher.hash(password)


def source(name: str) -> str:
    """What a name's failures are counted under."""
    return f"name/{sha256(name.encode())[:16]}"


def _matches(hashed: str, password: str) -> bool:
    try:
        with _hashing:
            return _hasher.verify(hashed, password)
    except VerificationError:
        return False


@cache
def _decoy() -> str:
    return hash_password(secrets.token_hex(32))
