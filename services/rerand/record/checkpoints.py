"""Signed statements of how far a log had got. docs/record.md specifies them.

A checkpoint is checked without its log, so it does not depend on the trial's format.
"""

from typing import Any

import rfc8785
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from rerand.record.events import Event, Json

KEY_BYTES = 32
_CONTEXT = b"rerand/checkpoint/1\n"


def public_key(signing_key: bytes) -> str:
    """The key, in hex, with which anyone can check this key's signatures."""
    private_key = Ed25519PrivateKey.from_private_bytes(signing_key)
    return private_key.public_key().public_bytes_raw().hex()


def statement(event: Event) -> dict[str, Any]:
    """The unsigned checkpoint of the log that ends with this event.

    That of an allocation also has the cohort and its fingerprints, and is called a receipt.
    """
    unsigned = {
        "log": event["log"],
        "length": event["number"],
        "head": event["hash"],
        "time": event["time"],
    }
    if "fingerprints" in event["data"]:
        unsigned["cohort"] = event["data"]["cohort"]
        unsigned["fingerprints"] = event["data"]["fingerprints"]
    return unsigned


def sign(signing_key: bytes, event: Event) -> dict[str, Any]:
    """The checkpoint of the log that ends with this event."""
    unsigned = statement(event)
    signature = Ed25519PrivateKey.from_private_bytes(signing_key).sign(_message(unsigned))
    return {**unsigned, "signature": signature.hex()}


def is_signed_by(key: str, checkpoint: Json) -> bool:
    """Whether the checkpoint is unaltered and was signed for this public key."""
    unsigned = {name: value for name, value in checkpoint.items() if name != "signature"}
    try:
        signature = bytes.fromhex(checkpoint["signature"])
        verifier = Ed25519PublicKey.from_public_bytes(bytes.fromhex(key))
        verifier.verify(signature, _message(unsigned))
    except (InvalidSignature, KeyError, TypeError, ValueError):
        return False
    # `fromhex` also takes capitals and spaces, but a signature has only one spelling.
    return bool(signature.hex() == checkpoint["signature"])


def _message(unsigned: Json) -> bytes:
    return _CONTEXT + rfc8785.dumps(unsigned)
