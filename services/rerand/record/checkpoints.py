"""Signed statements of how far a log had got. docs/record.md specifies them."""

from collections.abc import Mapping
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from rerand.record import canonical

KEY_BYTES = 32
_CONTEXT = b"rerand/checkpoint/1\n"


def public_key(signing_key: bytes) -> str:
    return Ed25519PrivateKey.from_private_bytes(signing_key).public_key().public_bytes_raw().hex()


def statement(event: Mapping[str, Any]) -> dict[str, Any]:
    """Of the log that ends with this event. With an allocation's cohort, it is a receipt."""
    ends = {"log": "log", "length": "number", "head": "hash", "time": "time"}
    said = {ours: event[theirs] for ours, theirs in ends.items()}
    if "fingerprints" in event["data"]:
        said |= {key: event["data"][key] for key in ("cohort", "fingerprints")}
    return said


def sign(signing_key: bytes, event: Mapping[str, Any]) -> dict[str, Any]:
    said = statement(event)
    signature = Ed25519PrivateKey.from_private_bytes(signing_key).sign(_message(said))
    return {**said, "signature": signature.hex()}


def is_signed_by(key: str, checkpoint: Mapping[str, Any]) -> bool:
    said = {name: value for name, value in checkpoint.items() if name != "signature"}
    try:
        signature = bytes.fromhex(checkpoint["signature"])
        Ed25519PublicKey.from_public_bytes(bytes.fromhex(key)).verify(signature, _message(said))
    except (InvalidSignature, KeyError, TypeError, ValueError):
        return False
    return bool(signature.hex() == checkpoint["signature"])


def _message(said: Mapping[str, Any]) -> bytes:
    return _CONTEXT + canonical.dumps(said).encode()
