"""Database reads of accounts that other modules share."""

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.db.tables.accounts import Token, User
from rerand.errors import NotFound


def find_user(session: Session, name: str) -> User:
    user = session.scalar(select(User).where(User.name == name))
    if user is None:
        raise NotFound(f"There is no user named {name}. An administrator adds users")
    return user


def find_enabled_user(session: Session, name: str) -> User | None:
    return session.scalar(select(User).filter_by(name=name, disabled=False))


def valid_tokens(user_id: int) -> Select[Token]:
    """A query for the user's tokens that are neither revoked nor expired, oldest first."""
    return (
        select(Token)
        .filter_by(user_id=user_id, revoked_at=None)
        .where(Token.expires_at > clock.now())
        .order_by(Token.id)
    )
