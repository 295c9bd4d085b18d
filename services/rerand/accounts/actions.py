"""Making users, and knowing them again."""

import re
import secrets
from dataclasses import dataclass

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.accounts.models import Token, User
from rerand.audit import chain
from rerand.audit.models import SERVICE_LOG
from rerand.database.connection import Database
from rerand.errors import Conflict, NotFound, Unauthenticated
from rerand.faults import InputError
from rerand.formats.events import sha256
from rerand.text import SLUG, SLUG_RULE


@dataclass(frozen=True)
class Actor:
    id: int
    name: str


def add_user(database: Database, *, actor: str, name: str) -> str:
    """Returns the new user's token, which is never shown again."""
    if not re.fullmatch(SLUG, name):
        raise InputError(f"That cannot be a user name. {SLUG_RULE}")
    token = f"rerand_{secrets.token_urlsafe(32)}"
    with database.write() as session:
        chain.append(session, SERVICE_LOG, actor=actor, action="user.added", data={"user": name})
        if session.scalar(select(User.id).where(func.lower(User.name) == name.lower())):
            raise Conflict(f"There is already a user named {name}")
        user = User(name=name, created_at=clock.now())
        session.add(user)
        session.flush()
        session.add(Token(user_id=user.id, digest=sha256(token.encode()), created_at=clock.now()))
    return token


def authenticate(database: Database, token: str) -> Actor:
    with database.read() as session:
        user = session.scalar(
            select(User).join(Token).where(Token.digest == sha256(token.encode()))
        )
        if user is None:
            raise Unauthenticated("The token is not valid")
        return Actor(user.id, user.name)


def find_user(session: Session, name: str) -> User:
    if (user := session.scalar(select(User).where(User.name == name))) is None:
        raise NotFound(
            f"There is no user named {name}. The operator adds one with `rerand user add`"
        )
    return user
