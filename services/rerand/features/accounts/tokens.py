"""Tokens: making them, knowing them again and revoking them."""

import secrets
from datetime import timedelta

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from rerand import clock, limits
from rerand.core import chain, revocations
from rerand.core.actors import Actor
from rerand.db.connection import Database
from rerand.db.tables.accounts import SignIn, Token, User
from rerand.errors import Conflict, NotFound, Unauthenticated
from rerand.features.accounts import throttle
from rerand.features.accounts.schemas import NewToken, TokenView
from rerand.record.events import UNKNOWN_ACTOR, sha256

WRONG_TOKENS = 20
"""From one address, in one window. A valid token is never held up, so an emergency never is."""


def recognize(database: Database, secret: str) -> Actor | None:
    """Whose valid token this is. It only reads, so a wrong one is neither counted nor logged."""
    digest = sha256(secret.encode())
    user, cause = _look_up(database, digest)
    return Actor(user.id, user.name, user.admin, digest) if user and not cause else None


def _look_up(database: Database, digest: str) -> tuple[User | None, str]:
    """The token's holder, and why it is not valid, if it is not."""
    with database.read() as session:
        found = session.execute(select(User, Token).join(Token).where(Token.digest == digest))
        user, token = found.first() or (None, None)
    if user is None or token is None:
        return None, "The token is not valid"
    if user.disabled:
        return user, "The account is disabled. Ask an administrator"
    if token.revoked_at:
        return user, "The token was revoked"
    if token.expires_at <= clock.now():
        return user, "The token has expired. Make another, or ask an administrator for one"
    return user, ""


def authenticate(database: Database, secret: str, address: str) -> Actor:
    digest = sha256(secret.encode())
    user, cause = _look_up(database, digest)
    if user and not cause:
        return Actor(user.id, user.name, user.admin, digest)
    with database.write() as session:
        if throttle.count_attempt(session, f"address/{address}", digest[:16], WRONG_TOKENS):
            actor = user.name if user else UNKNOWN_ACTOR
            chain.note(session, actor, "token.refused", address=address, cause=cause)
    raise Unauthenticated(cause)


def require_credential(session: Session, actor: Actor) -> None:
    """A reset may have just revoked the one that this request came with."""
    token = session.scalar(live(actor.id).where(Token.digest == actor.credential))
    if actor.credential and not token and not session.get(SignIn, actor.credential):
        raise Unauthenticated("The token was revoked")


def list_tokens(database: Database, *, actor: Actor) -> list[TokenView]:
    with database.read() as session:
        return [_view(token) for token in session.scalars(live(actor.id))]


def create_token(database: Database, *, actor: Actor, request: NewToken) -> TokenView:
    with database.write() as session:
        chain.note(session, actor.name, "token.created", name=request.name, days=request.days)
        names = [token.name for token in session.scalars(live(actor.id))]
        require_credential(session, actor)
        if request.name in names:
            raise Conflict(f"You have a token named {request.name}. Revoke it, or use a new name")
        if len(names) >= limits.TOKENS:
            raise Conflict(f"A user is limited to {limits.TOKENS} tokens. Revoke one first")
        return issue(session, actor.id, request)


def revoke_token(database: Database, *, actor: Actor, name: str) -> None:
    with database.write() as session:
        chain.note(session, actor.name, "token.revoked", name=name)
        if (token := session.scalar(live(actor.id).where(Token.name == name))) is None:
            raise NotFound(f"You have no token named {name}")
        revocations.note_after_commit(database, session, session.get_one(User, actor.id))
        token.revoked_at = clock.now()


def issue(session: Session, user_id: int, request: NewToken) -> TokenView:
    secret, now = f"rerand_{secrets.token_urlsafe(32)}", clock.now()
    token = Token(
        user_id=user_id,
        name=request.name,
        digest=sha256(secret.encode()),
        created_at=now,
        expires_at=now + timedelta(days=request.days),
    )
    session.add(token)
    return _view(token, secret)


def live(user_id: int) -> Select[Token]:
    query = select(Token).filter_by(user_id=user_id, revoked_at=None)
    return query.where(Token.expires_at > clock.now()).order_by(Token.id)


def _view(token: Token, secret: str | None = None) -> TokenView:
    return TokenView(
        name=token.name, created_at=token.created_at, expires_at=token.expires_at, token=secret
    )
