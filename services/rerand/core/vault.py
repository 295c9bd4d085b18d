"""Secrets at rest, under AES-256-GCM with a key derived from the operator's secret key."""

import os
import secrets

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
"""During a rotation, it holds the new key until the database has committed to it."""
_PROBE = "probe"
"""The name of an empty secret that every database has. Only the right key can decrypt it."""
_NONCE_BYTES = 12


class Vault:
    """Encrypts and decrypts the seeds and keys that the database stores."""

    def __init__(self, secret_key: str) -> None:
        derivation = HKDF(SHA256(), length=32, salt=None, info=b"rerand/vault/1")
        key = derivation.derive(os.fsencode(secret_key))
        self._cipher = AESGCM(key)

    def put(self, session: Session, name: str, secret: bytes) -> None:
        """Store a secret, or refuse if the key was rotated since this process started."""
        # The lock keeps a rotation from starting before this transaction ends.
        probe = session.get_one(Secret, _PROBE, with_for_update={"read": True})
        self.unseal(probe)
        session.add(Secret(name=name, sealed=self.seal(name, secret)))

    def get(self, session: Session, name: str) -> bytes:
        return self.unseal(session.get_one(Secret, name))

    def seal(self, name: str, secret: bytes) -> bytes:
        """Encrypt a secret, bound to its name so that one trial's cannot pass for another's."""
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, secret, name.encode())

    def unseal(self, secret: Secret) -> bytes:
        nonce = secret.sealed[:_NONCE_BYTES]
        encrypted = secret.sealed[_NONCE_BYTES:]
        try:
            return self._cipher.decrypt(nonce, encrypted, secret.name.encode())
        except InvalidTag:
            message = "RERAND_SECRET_KEY is not the key that protects this database's seeds"
            raise SetupError(message) from None


def open_vault(settings: Settings, database: Database) -> Vault:
    """The first key that a database meets becomes its key. Any other is refused."""
    try:
        with database.write() as session:
            probe = session.get(Secret, _PROBE)
            secret_key = settings.secret_key or _key_from_file(settings, database, probe)
            vault = Vault(secret_key)
            if probe is None:
                session.add(Secret(name=_PROBE, sealed=vault.seal(_PROBE, b"")))
            else:
                vault.unseal(probe)
    except IntegrityError:  # another process started at the same moment
        return open_vault(settings, database)
    return vault


def check_key(session: Session, vault: Vault) -> None:
    """Raise `SetupError` unless the vault has this database's key."""
    vault.unseal(session.get_one(Secret, _PROBE))


def reseal(session: Session, old: Vault, new: Vault) -> int:
    """Put every secret under another key. Returns how many there are."""
    session.get_one(Secret, _PROBE, with_for_update=True)  # no secret is added meanwhile
    found = session.scalars(select(Secret)).all()
    for secret in found:
        secret.sealed = new.seal(secret.name, old.unseal(secret))
    return len(found) - 1  # the probe does not count


def _key_from_file(settings: Settings, database: Database, probe: Secret | None) -> str:
    """For SQLite only: the key in the home folder, which is made if the database is new."""
    if not database.embedded:
        raise SetupError("Set RERAND_SECRET_KEY: it protects the trials' seeds")
    if probe is not None:
        _finish_interrupted_rotation(settings, probe)

    path = settings.home / KEY_FILE
    if path.exists():
        stored_key = files.read_text(path).strip()
        if stored_key:
            return stored_key
    if probe is not None:
        raise SetupError(f"This database needs its key. Set RERAND_SECRET_KEY or restore {path}")

    new_key = secrets.token_urlsafe(32)
    files.write_private(settings.private_file(KEY_FILE), new_key + "\n")
    return new_key


def _finish_interrupted_rotation(settings: Settings, probe: Secret) -> None:
    """If a rotation committed but stopped before it renamed the new key's file, rename it."""
    next_path = settings.home / NEXT_KEY_FILE
    if not next_path.exists():
        return
    next_key = files.read_text(next_path).strip()
    try:
        Vault(next_key).unseal(probe)
    except SetupError:
        return  # the rotation never committed, so the old key still applies
    files.replace(next_path, settings.home / KEY_FILE)
