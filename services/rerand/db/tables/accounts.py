"""Users, their credentials, and what the console keeps for a signed-in browser."""

from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base, Key


class User(Base):
    __tablename__ = "users"

    id: Mapped[Key]
    name: Mapped[str] = mapped_column(unique=True)
    admin: Mapped[bool]
    disabled: Mapped[bool]
    password_hash: Mapped[str | None]
    created_at: Mapped[datetime]


class Token(Base):
    __tablename__ = "tokens"

    id: Mapped[Key]
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    name: Mapped[str]
    digest: Mapped[str] = mapped_column(unique=True)
    """The token's SHA-256. A token has 256 random bits, so a slow hash would add nothing."""
    created_at: Mapped[datetime]
    expires_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]


class Failure(Base):
    """A recent wrong credential. It is in the database so that all servers share one count."""

    __tablename__ = "failures"

    source: Mapped[str] = mapped_column(primary_key=True)
    attempt: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[datetime] = mapped_column(index=True)


class SignIn(Base):
    """One browser's session in the console."""

    __tablename__ = "sign_ins"

    digest: Mapped[str] = mapped_column(primary_key=True)
    """The SHA-256 of its cookie."""
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    started_at: Mapped[datetime]
    seen_at: Mapped[datetime]


class ConsoleDraft(Base):
    """What one page hands to the next, such as a file that is not yet confirmed."""

    __tablename__ = "drafts"

    id: Mapped[str] = mapped_column(primary_key=True)
    sign_in: Mapped[str] = mapped_column(
        ForeignKey("sign_ins.digest", ondelete="CASCADE"), index=True
    )
    sealed: Mapped[bytes]
    created_at: Mapped[datetime]


class Invitation(Base):
    """A link that sets a password once."""

    __tablename__ = "invitations"

    digest: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id"))
    """None for the link that sets up the first account."""
    expires_at: Mapped[datetime]
