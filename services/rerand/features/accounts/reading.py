"""Reading accounts. The caller has checked who may see them."""

from sqlalchemy import select

from rerand.db.connection import Database
from rerand.db.tables.accounts import User
from rerand.features.accounts.queries import find_user
from rerand.features.accounts.schemas import UserView


def list_users(database: Database) -> list[UserView]:
    with database.read() as session:
        users = session.scalars(select(User).order_by(User.name))
        return [user_view(user) for user in users]


def show_user(database: Database, *, name: str) -> UserView:
    with database.read() as session:
        return user_view(find_user(session, name))


def user_view(user: User, token: str | None = None) -> UserView:
    return UserView(
        name=user.name,
        admin=user.admin,
        disabled=user.disabled,
        has_password=user.password_hash is not None,
        token=token,
    )
