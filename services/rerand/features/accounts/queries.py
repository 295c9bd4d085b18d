"""Reading."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand.db.tables.accounts import User
from rerand.errors import NotFound


def find_user(session: Session, name: str) -> User:
    if (user := session.scalar(select(User).where(User.name == name))) is None:
        raise NotFound(f"There is no user named {name}. An administrator adds users")
    return user
