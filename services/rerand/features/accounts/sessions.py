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
LONGEST = timedelta(hours=12)
_NOTED_EVERY = timedelta(seconds=30)
"""So that reading pages is not a stream of writes."""


def sign_in(database: Database, *, name: str, password: str) -> str:
    """The secret for the browser's cookie."""
    actor = passwords.check_password(database, name=name, password=password)
    with database.write() as session:
        chain.lock_service_log(session)
        user = session.get_one(User, actor.id)
        if user.password_hash is None:  # reset while the password was being checked
            raise Forbidden(passwords.WRONG)
        return start(session, user)


def start(session: Session, user: User) -> str:
    secret, now = secrets.token_urlsafe(32), clock.now()
    chain.note(session, user.name, "console.entered")
    session.execute(delete(SignIn).where(~_live()))
    digest = sha256(secret.encode())
    session.add(SignIn(digest=digest, user_id=user.id, started_at=now, seen_at=now))
    return secret


def resume(database: Database, secret: str, *, active: bool = True) -> Actor | None:
    """Whose cookie this is. A page that asks by itself is not `active`, and keeps nobody in."""
    digest, now = sha256(secret.encode()), clock.now()
    query = select(User, SignIn.seen_at).join(SignIn).where(SignIn.digest == digest, _live())
    with database.read() as session:
        if (found := session.execute(query.where(~User.disabled)).first()) is None:
            return None
    user, seen_at = found
    if active and now - seen_at > _NOTED_EVERY:
        # No page may fail or wait for this, least of all an emergency's. The next one tries again.
        with suppress(SQLAlchemyError), database.write(wait=False) as session:
            session.execute(update(SignIn).filter_by(digest=digest).values(seen_at=now))
    return Actor(user.id, user.name, user.admin, digest)


def sign_out(database: Database, *, actor: Actor) -> None:
    with database.write() as session:
        chain.note(session, actor.name, "console.left")
        session.execute(delete(SignIn).filter_by(digest=actor.credential))


def _live() -> ColumnElement[bool]:
    now = clock.now()
    return (SignIn.seen_at > now - IDLE) & (SignIn.started_at > now - LONGEST)
