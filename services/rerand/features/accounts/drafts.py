"""What one page of the console hands to the next, so that a reload repeats no step.

An unconfirmed file may hold columns that no trial should keep. So a draft is encrypted with a key
that only its browser's cookie gives, and goes when that sign-in does.
"""

import hmac
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from sqlalchemy import delete, select

from rerand import clock
from rerand.db.connection import Database
from rerand.db.tables.accounts import ConsoleDraft
from rerand.errors import NotFound
from rerand.record.events import sha256

KEPT = 20
"""For one sign-in. Older ones make room."""
_NONCE = 12


def keep(database: Database, secret: str, purpose: str, content: bytes) -> str:
    """The draft's id."""
    name, nonce = secrets.token_hex(16), secrets.token_bytes(_NONCE)
    sealed = nonce + _cipher(secret).encrypt(nonce, content, purpose.encode())
    owner = sha256(secret.encode())
    with database.write() as session:
        theirs = (
            select(ConsoleDraft.id)
            .filter_by(sign_in=owner)
            .order_by(ConsoleDraft.created_at.desc())
        )
        session.execute(delete(ConsoleDraft).where(ConsoleDraft.id.in_(theirs.offset(KEPT - 1))))
        session.add(ConsoleDraft(id=name, sign_in=owner, sealed=sealed, created_at=clock.now()))
    return name


def recall(database: Database, secret: str, purpose: str, name: str) -> bytes:
    with database.read() as session:
        sealed = session.scalar(select(ConsoleDraft.sealed).filter_by(id=name)) or bytes(_NONCE)
    try:
        return _cipher(secret).decrypt(sealed[:_NONCE], sealed[_NONCE:], purpose.encode())
    except InvalidTag:
        raise NotFound(
            "This page has expired. Whatever you confirmed on it is stored, and nothing else is"
        ) from None


def _cipher(secret: str) -> AESGCM:
    return AESGCM(hmac.digest(secret.encode(), b"drafts", "sha256"))
