"""One-time links with which people choose their own password."""

import secrets
from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core import chain, revocations
from rerand.core.service import Service
from rerand.db.connection import Database
from rerand.db.tables.accounts import Invitation, User
from rerand.errors import NotFound
from rerand.features.accounts import actions, passwords, sessions
from rerand.features.accounts.schemas import PasswordChange
from rerand.record.events import sha256

LIFE = timedelta(days=3)


def link(address: str, key: str) -> str:
    return f"{address.rstrip('/')}/welcome?key={key}"


def first_key(database: Database) -> str | None:
    """While there is no account, a key that sets up an administrator's."""
    with database.write() as session:
        chain.lock_service_log(session)
        return None if _has_users(session) else _issue(session, None)


def invite(database: Database, *, actor: str, name: str, admin: bool = False) -> str:
    """Add an account that has no credential but this key."""
    with database.write() as session:
        return _issue(session, actions.new_user(session, actor=actor, name=name, admin=admin).id)


def invite_again(service: Service, *, actor: str, name: str) -> str:
    """Whoever holds the key can take the account, so this is a reset like any other."""
    with service.database.write() as session:
        return _issue(session, actions.take_credentials(service, session, actor, name).id)


def invited(database: Database, key: str) -> str | None:
    """Whose key this is, or None if it is for the first account."""
    with database.read() as session:
        user = _holder(session, key)
        return user.name if user else None


def accept(database: Database, *, key: str, name: str, change: PasswordChange) -> str:
    """Set the password and sign in. Only the first account chooses its name."""
    invited(database, key)  # before the work of hashing
    hashed = passwords.hash_password(change.password)
    with database.write() as session:
        chain.lock_service_log(session)
        user = _holder(session, key)
        session.execute(delete(Invitation).filter_by(user_id=user.id if user else None))
        user = user or actions.new_user(session, actor=name, name=name, admin=True)
        revocations.note_after_commit(database, session, user)
        user.password_hash = hashed
        chain.note(session, user.name, "invitation.accepted")
        return sessions.start(session, user)


def _issue(session: Session, user_id: int | None) -> str:
    key, now = secrets.token_urlsafe(32), clock.now()
    session.execute(delete(Invitation).where(Invitation.expires_at <= now))
    session.add(Invitation(digest=sha256(key.encode()), user_id=user_id, expires_at=now + LIFE))
    return key


def _holder(session: Session, key: str) -> User | None:
    found = session.get(Invitation, sha256(key.encode()))
    if found and found.expires_at > clock.now():
        if found.user_id is None and not _has_users(session):
            return None
        if found.user_id and not (user := session.get_one(User, found.user_id)).disabled:
            return user
    raise NotFound("This link was already used, or has expired. Ask an administrator for a new one")


def _has_users(session: Session) -> bool:
    return session.scalar(select(User.id).limit(1)) is not None
