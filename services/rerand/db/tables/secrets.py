"""Seeds and keys, encrypted. `core.vault` writes and reads them."""

from sqlalchemy.orm import Mapped, mapped_column

from rerand.db.base import Base


class Secret(Base):
    __tablename__ = "secrets"

    name: Mapped[str] = mapped_column(primary_key=True)
    sealed: Mapped[bytes]
    """The nonce, followed by the encrypted secret."""
