"""What one page of the console hands to the next, so that a reload repeats no step.

An unconfirmed file may hold columns that no trial should keep. So a draft is encrypted with a key
that only its browser's cookie gives, and it is deleted when that sign-in ends.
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

_DRAFTS_PER_SIGN_IN = 20
_NONCE_BYTES = 12
_EXPIRED = "This page has expired. Whatever you confirmed on it is stored, and nothing else is"


def keep(database: Database, secret: str, purpose: str, content: bytes) -> str:
    """Store a draft and return its id. Only the same cookie's secret and purpose can read it."""
    draft_id = secrets.token_hex(16)
    nonce = secrets.token_bytes(_NONCE_BYTES)
    ciphertext = _cipher(secret).encrypt(nonce, content, purpose.encode())
    sign_in = sha256(secret.encode())
    # The sign-in's oldest drafts make room for this one.
    surplus = (
        select(ConsoleDraft.id)
        .filter_by(sign_in=sign_in)
        .order_by(ConsoleDraft.created_at.desc())
        .offset(_DRAFTS_PER_SIGN_IN - 1)
    )
    with database.write() as session:
        session.execute(delete(ConsoleDraft).where(ConsoleDraft.id.in_(surplus)))
        draft = ConsoleDraft(
            id=draft_id, sign_in=sign_in, sealed=nonce + ciphertext, created_at=clock.now()
        )
        session.add(draft)
    return draft_id


def recall(database: Database, secret: str, purpose: str, draft_id: str) -> bytes:
    """The content of a draft. One that is missing is refused just as someone else's is."""
    with database.read() as session:
        sealed = session.scalar(select(ConsoleDraft.sealed).filter_by(id=draft_id))
    if not sealed:
        raise NotFound(_EXPIRED)
    nonce = sealed[:_NONCE_BYTES]
    ciphertext = sealed[_NONCE_BYTES:]
    try:
        return _cipher(secret).decrypt(nonce, ciphertext, purpose.encode())
    except InvalidTag:
        raise NotFound(_EXPIRED) from None


def _cipher(secret: str) -> AESGCM:
    key = hmac.digest(secret.encode(), b"drafts", "sha256")
    return AESGCM(key)
