"""Secrets at rest, under AES-256-GCM with a key derived from the operator's secret key."""

import os
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Mapped, Session, mapped_column

from rerand.database.base import Base
from rerand.database.connection import Database
from rerand.errors import SetupError
from rerand.settings import Settings

KEY_FILE = "secret.key"
_PROBE = "probe"
_NONCE_BYTES = 12


class Secret(Base):
    __tablename__ = "secrets"

    name: Mapped[str] = mapped_column(primary_key=True)
    sealed: Mapped[bytes]


class Vault:
    def __init__(self, secret_key: str) -> None:
        derivation = HKDF(SHA256(), length=32, salt=None, info=b"rerand/vault/1")
        self._cipher = AESGCM(derivation.derive(os.fsencode(secret_key)))

    def put(self, session: Session, name: str, secret: bytes) -> None:
        session.add(Secret(name=name, sealed=self.seal(name, secret)))

    def get(self, session: Session, name: str) -> bytes:
        return self.unseal(session.get_one(Secret, name))

    def seal(self, name: str, secret: bytes) -> bytes:
        """Bound to its name, so that one trial's seed cannot be swapped for another's."""
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, secret, name.encode())

    def unseal(self, secret: Secret) -> bytes:
        nonce, sealed = secret.sealed[:_NONCE_BYTES], secret.sealed[_NONCE_BYTES:]
        try:
            return self._cipher.decrypt(nonce, sealed, secret.name.encode())
        except InvalidTag:
            message = "RERAND_SECRET_KEY is not the key that protects this database's seeds"
            raise SetupError(message) from None


def open_vault(settings: Settings, database: Database) -> Vault:
    """The first key that a database meets becomes its key. Any other is refused."""
    try:
        with database.write() as session:
            probe = session.get(Secret, _PROBE)
            vault = Vault(settings.secret_key or _key_from_file(settings, database, probe is None))
            if probe is None:
                vault.put(session, _PROBE, b"")
            else:
                vault.unseal(probe)
    except IntegrityError:  # another process started at the same moment
        return open_vault(settings, database)
    return vault


def _key_from_file(settings: Settings, database: Database, may_create: bool) -> str:
    if not database.embedded:
        raise SetupError("Set RERAND_SECRET_KEY: it protects the trials' seeds")
    path = settings.home / KEY_FILE
    if path.exists() and (key := path.read_text().strip()):
        return key
    if not may_create:
        raise SetupError(f"This database needs its key. Set RERAND_SECRET_KEY or restore {path}")
    key = secrets.token_urlsafe(32)
    with settings.private_file(KEY_FILE).open("w") as file:
        file.write(key + "\n")
        file.flush()
        os.fsync(file.fileno())
    return key
