"""Issuing, checking and revoking the tokens of the API."""

import secrets
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand import clock, limits
from rerand.core import chain, revocations
from rerand.core.actors import Actor
from rerand.db.connection import Database
from rerand.db.tables.accounts import SignIn, Token, User
from rerand.errors import Conflict, NotFound, Unauthenticated
from rerand.features.accounts import throttle
from rerand.features.accounts.queries import valid_tokens
from rerand.features.accounts.schemas import NewToken, TokenView
from rerand.record.events import UNKNOWN_ACTOR, sha256

WRONG_TOKENS = 20
"""How many are allowed from one address in one window of the throttle.

A valid token is never throttled, so that an emergency never is.
"""


def authenticate(database: Database, secret: str, address: str) -> Actor:
    """The user whose valid token this is. Any other is counted, logged and refused."""
    digest = sha256(secret.encode())
    user, refusal = _look_up(database, digest)
    if user and not refusal:
        return Actor(user.id, user.name, user.admin, digest)
    with database.write() as session:
        is_new = throttle.count_attempt(session, f"address/{address}", digest[:16], WRONG_TOKENS)
        if is_new:
            actor = user.name if user else UNKNOWN_ACTOR
            chain.note(session, actor, "token.refused", address=address, cause=refusal)
    raise Unauthenticated(refusal)


def recognize(database: Database, secret: str) -> Actor | None:
    """Like `authenticate`, but it only reads, so a wrong token is neither counted nor logged."""
    digest = sha256(secret.encode())
    user, refusal = _look_up(database, digest)
    if user and not refusal:
        return Actor(user.id, user.name, user.admin, digest)
    return None


def require_credential(session: Session, actor: Actor) -> None:
    """Refuse a request whose token or sign-in a reset has revoked since it was checked."""
    token = session.scalar(valid_tokens(actor.id).where(Token.digest == actor.credential))
    if token or not actor.credential:
        return
    if session.get(SignIn, actor.credential) is None:
        raise Unauthenticated("The token was revoked")


def list_tokens(database: Database, *, actor: Actor) -> list[TokenView]:
    with database.read() as session:
        return [_token_view(token) for token in session.scalars(valid_tokens(actor.id))]


def create_token(database: Database, *, actor: Actor, request: NewToken) -> TokenView:
    with database.write() as session:
        chain.note(session, actor.name, "token.created", name=request.name, days=request.days)
        names = [token.name for token in session.scalars(valid_tokens(actor.id))]
        require_credential(session, actor)
        if request.name in names:
            raise Conflict(f"You have a token named {request.name}. Revoke it, or use a new name")
        if len(names) >= limits.TOKENS:
            raise Conflict(f"A user is limited to {limits.TOKENS} tokens. Revoke one first")
        return issue(session, actor.id, request)


def revoke_token(database: Database, *, actor: Actor, name: str) -> None:
    with database.write() as session:
        chain.note(session, actor.name, "token.revoked", name=name)
        token = session.scalar(valid_tokens(actor.id).where(Token.name == name))
        if token is None:
            raise NotFound(f"You have no token named {name}")
        user = session.get_one(User, actor.id)
        revocations.note_after_commit(database, session, user)
        token.revoked_at = clock.now()


def issue(session: Session, user_id: int, request: NewToken) -> TokenView:
    """Make a token. Only its hash is stored, so the answer is the one place that holds it."""
    secret = f"rerand_{secrets.token_urlsafe(32)}"
    now = clock.now()
    token = Token(
        user_id=user_id,
        name=request.name,
        digest=sha256(secret.encode()),
        created_at=now,
        expires_at=now + timedelta(days=request.days),
    )
    session.add(token)
    return _token_view(token, secret)


def _look_up(database: Database, digest: str) -> tuple[User | None, str]:
    """The token's user, if it has one, and why it must be refused. That is empty if it is valid."""
    query = select(User, Token).join(Token).where(Token.digest == digest)
    with database.read() as session:
        row = session.execute(query).first()
    if row is None:
        return None, "The token is not valid"
    user, token = row
    if user.disabled:
        return user, "The account is disabled. Ask an administrator"
    if token.revoked_at:
        return user, "The token was revoked"
    if token.expires_at <= clock.now():
        return user, "The token has expired. Make another, or ask an administrator for one"
    return user, ""


def _token_view(token: Token, secret: str | None = None) -> TokenView:
    return TokenView(
        name=token.name, created_at=token.created_at, expires_at=token.expires_at, token=secret
    )
