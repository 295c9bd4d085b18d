"""Secrets at rest, under AES-256-GCM with a key derived from the operator's secret key."""

import os
import secrets
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from sqlalchemy import select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from rerand import files
from rerand.db.connection import Database
from rerand.db.tables.secrets import Secret
from rerand.errors import SetupError
from rerand.settings import Settings

KEY_FILE = "secret.key"
NEXT_KEY_FILE = "secret.key.next"
_PROBE = "probe"
_NONCE_BYTES = 12


class Vault:
    def __init__(self, secret_key: str) -> None:
        derivation = HKDF(SHA256(), length=32, salt=None, info=b"rerand/vault/1")
        self._cipher = AESGCM(derivation.derive(os.fsencode(secret_key)))

    def put(self, session: Session, name: str, secret: bytes) -> None:
        """Refuses, if the key was rotated since this process started."""
        self.unseal(session.get_one(Secret, _PROBE, with_for_update={"read": True}))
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
            if probe := session.get(Secret, _PROBE):
                vault = Vault(settings.secret_key or _key_from_file(settings, database, probe))
                vault.unseal(probe)
            else:
                vault = Vault(settings.secret_key or _key_from_file(settings, database, None))
                session.add(Secret(name=_PROBE, sealed=vault.seal(_PROBE, b"")))
    except IntegrityError:  # another process started at the same moment
        return open_vault(settings, database)
    return vault


def check_key(session: Session, vault: Vault) -> None:
    vault.unseal(session.get_one(Secret, _PROBE))


def reseal(session: Session, old: Vault, new: Vault) -> int:
    """Put every secret under another key. Returns how many there are."""
    session.get_one(Secret, _PROBE, with_for_update=True)  # no secret is added meanwhile
    found = session.scalars(select(Secret)).all()
    for secret in found:
        secret.sealed = new.seal(secret.name, old.unseal(secret))
    return len(found) - 1


def _key_from_file(settings: Settings, database: Database, probe: Secret | None) -> str:
    if not database.embedded:
        raise SetupError("Set RERAND_SECRET_KEY: it protects the trials' seeds")
    path, following = settings.home / KEY_FILE, settings.home / NEXT_KEY_FILE
    if probe and following.exists():
        with suppress(SetupError):  # a rotation that stopped before it could rename the file
            Vault(files.read_text(following).strip()).unseal(probe)
            files.replace(following, path)
    if path.exists() and (key := files.read_text(path).strip()):
        return key
    if probe:
        raise SetupError(f"This database needs its key. Set RERAND_SECRET_KEY or restore {path}")
    key = secrets.token_urlsafe(32)
    files.write_private(settings.private_file(KEY_FILE), key + "\n")
    return key
