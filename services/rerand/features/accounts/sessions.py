"""Signing in to the console, staying signed in, and signing out."""

import secrets
from contextlib import suppress
from datetime import timedelta

from sqlalchemy import ColumnElement, delete, select, update
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core import chain
from rerand.core.actors import Actor
from rerand.db.connection import Database
from rerand.db.tables.accounts import SignIn, User
from rerand.errors import Forbidden
from rerand.features.accounts import passwords
from rerand.record.events import sha256

IDLE = timedelta(minutes=30)
"""A sign-in ends after this long without activity."""
_LONGEST = timedelta(hours=12)
"""A sign-in ends this long after it began, however active it is."""
_ACTIVITY_STORED_EVERY = timedelta(seconds=30)
"""Activity is stored no more often, so that reading pages is not a stream of writes."""


def sign_in(database: Database, *, name: str, password: str) -> str:
    """Check the password, and return the secret for the browser's cookie."""
    actor = passwords.check_password(database, name=name, password=password)
    with database.write() as session:
        chain.lock_service_log(session)
        user = session.get_one(User, actor.id)
        if user.password_hash is None:  # the account was reset while the password was checked
            raise Forbidden(passwords.WRONG_MESSAGE)
        return start(session, user)


def start(session: Session, user: User) -> str:
    """Sign in a user whose credential was checked, and return the secret for the cookie."""
    secret = secrets.token_urlsafe(32)
    now = clock.now()
    chain.note(session, user.name, "console.entered")
    session.execute(delete(SignIn).where(~_is_unexpired()))
    digest = sha256(secret.encode())
    session.add(SignIn(digest=digest, user_id=user.id, started_at=now, seen_at=now))
    return secret


def resume(database: Database, secret: str, *, active: bool = True) -> Actor | None:
    """The user whose cookie holds this secret, if they are still signed in.

    A request that a page makes by itself is not `active`, and does not prolong the sign-in.
    """
    digest = sha256(secret.encode())
    now = clock.now()
    query = (
        select(User, SignIn.seen_at)
        .join(SignIn)
        .where(SignIn.digest == digest, _is_unexpired(), ~User.disabled)
    )
    with database.read() as session:
        row = session.execute(query).first()
    if row is None:
        return None

    user, seen_at = row
    if active and now - seen_at > _ACTIVITY_STORED_EVERY:
        # No page may fail or wait for this, least of all an emergency's. The next one tries again.
        with suppress(SQLAlchemyError), database.write(wait=False) as session:
            session.execute(update(SignIn).filter_by(digest=digest).values(seen_at=now))
    return Actor(user.id, user.name, user.admin, digest)


def sign_out(database: Database, *, actor: Actor) -> None:
    with database.write() as session:
        chain.note(session, actor.name, "console.left")
        session.execute(delete(SignIn).filter_by(digest=actor.credential))


def _is_unexpired() -> ColumnElement[bool]:
    now = clock.now()
    return (SignIn.seen_at > now - IDLE) & (SignIn.started_at > now - _LONGEST)
