"""Checking and changing passwords, which are hashed with Argon2id."""

import secrets
import threading
from contextlib import suppress
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import delete
from sqlalchemy.orm import Session

from rerand.core import chain, revocations
from rerand.core.actors import Actor
from rerand.db.connection import Database
from rerand.db.tables.accounts import Invitation, SignIn, User
from rerand.errors import Forbidden, Throttled
from rerand.features.accounts import throttle
from rerand.features.accounts.queries import find_enabled_user
from rerand.features.accounts.schemas import PasswordChange
from rerand.features.accounts.tokens import require_credential
from rerand.record.events import UNKNOWN_ACTOR, sha256

WRONG_PASSWORDS = 5
"""How many are allowed for one name in one window of the throttle."""
WRONG_MESSAGE = "The name or the password is wrong"
_UNKNOWN_NAMES = 100
"""How many are logged in one window. Anyone can reach the sign-in page, and could flood the log."""

_hasher = PasswordHasher()
_hashing_slots = threading.Semaphore(2)
"""A hash takes 64 MiB, so only two are computed at once."""


def check_password(database: Database, *, name: str, password: str) -> Actor:
    """An unknown name takes as long, and gets the same answer, as a wrong password."""
    source = failure_source(name)
    with database.write() as session:
        # The attempt is counted before it is checked, and forgotten if it was right.
        throttle.count_attempt(session, source, secrets.token_hex(8), WRONG_PASSWORDS)
        user = find_enabled_user(session, name)
    password_is_right = is_right(user, password)
    with database.write() as session:
        if user and password_is_right:
            throttle.forget(session, source)
            return Actor(user.id, user.name, user.admin)
        note_refusal(session, user)
    raise Forbidden(WRONG_MESSAGE)


def is_right(user: User | None, password: str) -> bool:
    """Whether this is the user's password. It takes as long if there is no user, or no password."""
    if user and user.password_hash:
        return _matches(user.password_hash, password)
    return _matches(_decoy_hash(), password)


def note_refusal(session: Session, user: User | None) -> None:
    """Log a wrong password. An unknown name is left out, since it may be someone's password."""
    with suppress(Throttled):
        if user is None:
            throttle.count_attempt(session, "names", secrets.token_hex(8), _UNKNOWN_NAMES)
        actor = user.name if user else UNKNOWN_ACTOR
        chain.note(session, actor, "password.refused")


def change_password(database: Database, *, actor: Actor, change: PasswordChange) -> None:
    """Set the actor's password, and end their other sign-ins and their invitations."""
    with database.read() as session:
        has_password = session.get_one(User, actor.id).password_hash is not None
    if has_password:
        check_password(database, name=actor.name, password=change.current or "")
    password_hash = hash_password(change.password)

    with database.write() as session:
        chain.note(session, actor.name, "password.changed")
        user = session.get_one(User, actor.id)
        revocations.note_after_commit(database, session, user)
        user.password_hash = password_hash
        require_credential(session, actor)
        is_other_sign_in = (SignIn.user_id == actor.id) & (SignIn.digest != actor.credential)
        session.execute(delete(SignIn).where(is_other_sign_in))
        session.execute(delete(Invitation).filter_by(user_id=actor.id))


def hash_password(password: str) -> str:
    with _hashing_slots:
        return _hasher.hash(password)


def failure_source(name: str) -> str:
    """The key under which the throttle counts the wrong passwords of this name."""
    return f"name/{sha256(name.encode())[:16]}"


def _matches(password_hash: str, password: str) -> bool:
    try:
        with _hashing_slots:
            return _hasher.verify(password_hash, password)
    except VerificationError:
        return False


@cache
def _decoy_hash() -> str:
    """The hash of a password that nobody knows."""
    return hash_password(secrets.token_hex(32))
