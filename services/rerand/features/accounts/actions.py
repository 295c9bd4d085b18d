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
from rerand.features.accounts.queries import find_user, valid_tokens
from rerand.features.accounts.reading import user_view
from rerand.features.accounts.schemas import NewToken, NewUser, UserChange, UserView

_FIRST_TOKEN = NewToken(name="first")


def require_admin(database: Database, actor: Actor) -> None:
    """Refuse anyone but an administrator, and log the refusal."""
    if not actor.admin:
        with database.write() as session:
            chain.note(session, actor.name, "access.refused", permission="ADMINISTER")
        raise Forbidden("Only an administrator may do this")


def add_user(database: Database, *, actor: str, name: str, admin: bool = False) -> UserView:
    """Add an account. The answer holds its first token, which is never shown again."""
    with database.write() as session:
        user = new_user(session, actor=actor, name=name, admin=admin)
        first_token = tokens.issue(session, user.id, _FIRST_TOKEN)
        return user_view(user, first_token.token)


def new_user(session: Session, *, actor: str, name: str, admin: bool) -> User:
    """Add an account that has no credential yet. Its name must differ in more than case."""
    validated(NewUser, {"name": name}, "That cannot be a user name")
    chain.note(session, actor, "user.added", user=name, admin=admin)
    same_name = select(User.id).where(func.lower(User.name) == name.lower())
    if session.scalar(same_name):
        raise Conflict(f"There is already a user named {name}")
    user = User(name=name, admin=admin, disabled=False, created_at=clock.now())
    session.add(user)
    session.flush()
    return user


def change_user(database: Database, *, actor: str, name: str, change: UserChange) -> UserView:
    with database.write() as session:
        chain.lock_service_log(session)
        user = find_user(session, name)
        if change.admin and _has_role_in_any_trial(session, user):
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

    Whoever does this holds the account until they hand it over, so a second member of each of its
    blinded trials must approve its return.
    """
    with service.database.write() as session:
        user = revoke_credentials(service, session, actor, name)
        first_token = tokens.issue(session, user.id, _FIRST_TOKEN)
        return user_view(user, first_token.token)


def revoke_credentials(service: Service, session: Session, actor: str, name: str) -> User:
    """Take away the user's password, tokens, sign-ins and invitations."""
    user = find_user(session, name)
    approvals.require_reapproval(service, session, actor=actor, user=user)
    chain.note(session, actor, "user.reset", user=name)
    session.refresh(user)  # they may have chosen a password while this waited for the log's lock
    revocations.note_after_commit(service.database, session, user)

    user.password_hash = None
    throttle.forget(session, passwords.failure_source(name))
    for token in session.scalars(valid_tokens(user.id)).all():
        token.revoked_at = clock.now()
    session.execute(delete(SignIn).filter_by(user_id=user.id))
    session.execute(delete(Invitation).filter_by(user_id=user.id))
    return user


def _has_role_in_any_trial(session: Session, user: User) -> bool:
    roles_by_trial = session.scalars(select(Member.roles).filter_by(user_id=user.id))
    return any(roles_by_trial)
