"""Managing accounts: the work of an administrator, or of the operator on the server."""

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core import approvals, chain, revocations
from rerand.core.actors import Actor
from rerand.core.service import Service
from rerand.db.connection import Database
from rerand.db.tables.accounts import Invitation, SignIn, User
from rerand.db.tables.trials import Member
from rerand.errors import Conflict, Forbidden
from rerand.faults import validated
from rerand.features.accounts import passwords, throttle, tokens
from rerand.features.accounts.queries import find_user
from rerand.features.accounts.reading import user_view
from rerand.features.accounts.schemas import NewToken, NewUser, UserChange, UserView

_FIRST_TOKEN = NewToken(name="first")


def require_admin(database: Database, actor: Actor) -> None:
    if not actor.admin:
        with database.write() as session:
            chain.note(session, actor.name, "access.refused", permission="ADMINISTER")
        raise Forbidden("Only an administrator may do this")


def add_user(database: Database, *, actor: str, name: str, admin: bool = False) -> UserView:
    """With the new user's token, which is never shown again."""
    with database.write() as session:
        user = new_user(session, actor=actor, name=name, admin=admin)
        return user_view(user, tokens.issue(session, user.id, _FIRST_TOKEN).token)


def new_user(session: Session, *, actor: str, name: str, admin: bool) -> User:
    validated(NewUser, {"name": name}, "That cannot be a user name")
    chain.note(session, actor, "user.added", user=name, admin=admin)
    if session.scalar(select(User.id).where(func.lower(User.name) == name.lower())):
        raise Conflict(f"There is already a user named {name}")
    user = User(name=name, admin=admin, disabled=False, created_at=clock.now())
    session.add(user)
    session.flush()
    return user


def change_user(database: Database, *, actor: str, name: str, change: UserChange) -> UserView:
    with database.write() as session:
        chain.lock_service_log(session)
        user = find_user(session, name)
        if change.admin and any(session.scalars(select(Member.roles).filter_by(user_id=user.id))):
            raise Conflict(f"{name} has a role in a trial, which an administrator may not have")
        revocations.note_after_commit(database, session, user)
        for key, value in change.model_dump(exclude_none=True).items():
            if getattr(user, key) != value:
                setattr(user, key, value)
                chain.note(session, actor, "user.changed", user=name, **{key: value})
        if user.disabled:
            session.execute(delete(SignIn).filter_by(user_id=user.id))
        return user_view(user)


def reset_user(service: Service, *, actor: str, name: str) -> UserView:
    """Take away the user's password and tokens, and issue one new token.

    Whoever does this holds the account until they hand it over, so its blinded trials are told.
    """
    with service.database.write() as session:
        user = take_credentials(service, session, actor, name)
        return user_view(user, tokens.issue(session, user.id, _FIRST_TOKEN).token)


def take_credentials(service: Service, session: Session, actor: str, name: str) -> User:
    user = find_user(session, name)
    approvals.require_reapproval(service, session, actor=actor, user=user)
    chain.note(session, actor, "user.reset", user=name)
    session.refresh(user)  # they may have chosen a password while this waited its turn
    revocations.note_after_commit(service.database, session, user)
    user.password_hash = None
    throttle.forget(session, passwords.source(name))
    for token in session.scalars(tokens.live(user.id)).all():
        token.revoked_at = clock.now()
    for model in (SignIn, Invitation):
        session.execute(delete(model).filter_by(user_id=user.id))
    return user
