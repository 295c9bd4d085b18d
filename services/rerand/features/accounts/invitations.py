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
"""How long a link works."""
_INVALID_KEY = "This link was already used, or has expired. Ask an administrator for a new one"


def link(address: str, key: str) -> str:
    return f"{address.rstrip('/')}/welcome?key={key}"


def first_key(database: Database) -> str | None:
    """A key that sets up the first administrator, or None if there is already an account."""
    with database.write() as session:
        chain.lock_service_log(session)
        if _has_users(session):
            return None
        return _issue_key(session, user_id=None)


def invite(database: Database, *, actor: str, name: str, admin: bool = False) -> str:
    """Add an account, and return the key that is its only credential."""
    with database.write() as session:
        user = actions.new_user(session, actor=actor, name=name, admin=admin)
        return _issue_key(session, user.id)


def invite_again(service: Service, *, actor: str, name: str) -> str:
    """Reset an account and return a new key. It is a reset, as the key's holder can take it."""
    with service.database.write() as session:
        user = actions.revoke_credentials(service, session, actor, name)
        return _issue_key(session, user.id)


def invited(database: Database, key: str) -> str | None:
    """The name of the user whose key this is, or None if it is for the first account."""
    with database.read() as session:
        user = _invited_user(session, key)
        return user.name if user else None


def accept(database: Database, *, key: str, name: str, change: PasswordChange) -> str:
    """Set the password, sign in, and return the secret for the browser's cookie.

    `name` is used only for the first account, which chooses its own.
    """
    invited(database, key)  # refuses a wrong key before the costly hashing
    password_hash = passwords.hash_password(change.password)
    with database.write() as session:
        chain.lock_service_log(session)
        user = _invited_user(session, key)
        user_id = user.id if user else None
        session.execute(delete(Invitation).filter_by(user_id=user_id))
        if user is None:
            user = actions.new_user(session, actor=name, name=name, admin=True)
        revocations.note_after_commit(database, session, user)
        user.password_hash = password_hash
        chain.note(session, user.name, "invitation.accepted")
        return sessions.start(session, user)


def _issue_key(session: Session, user_id: int | None) -> str:
    key = secrets.token_urlsafe(32)
    now = clock.now()
    session.execute(delete(Invitation).where(Invitation.expires_at <= now))
    session.add(Invitation(digest=sha256(key.encode()), user_id=user_id, expires_at=now + LIFE))
    return key


def _invited_user(session: Session, key: str) -> User | None:
    """The user whose key this is, or None for the first account. An invalid key is refused."""
    invitation = session.get(Invitation, sha256(key.encode()))
    if invitation is None or invitation.expires_at <= clock.now():
        raise NotFound(_INVALID_KEY)
    if invitation.user_id is None:
        if _has_users(session):
            raise NotFound(_INVALID_KEY)
        return None
    user = session.get_one(User, invitation.user_id)
    if user.disabled:
        raise NotFound(_INVALID_KEY)
    return user


def _has_users(session: Session) -> bool:
    return session.scalar(select(User.id).limit(1)) is not None
