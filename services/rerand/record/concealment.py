"""What stands in for a cohort and its arms before blinded readers. docs/record.md specifies it.

All of it follows from the seed, so it tells them nothing, comes out the same after a restore,
and can be checked once the seed is known.
"""

import hmac
import re
from collections.abc import Mapping, Sequence
from typing import Any

from rerand.record import canonical

_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
"""No word can be made of them, and no spreadsheet takes them for a number or a date."""
_HALF = len(_LETTERS) ** 4
_ROUNDS = 8


def allocation_code(seed: bytes, ordinal: int) -> str:
    """Of the trial's subject with this number, from 0. A Feistel network never repeats one."""
    left, right = divmod(ordinal, _HALF)
    for step in range(_ROUNDS):
        mask = _keyed(seed, "code", bytes([step]) + right.to_bytes(4, "big"))
        left, right = right, (left + int.from_bytes(mask[:8], "big")) % _HALF
    halves = ([half // 20**place % 20 for place in (3, 2, 1, 0)] for half in (left, right))
    return "-".join("".join(_LETTERS[digit] for digit in half) for half in halves)


def as_code(typed: str) -> str:
    letters = re.sub(r"[\s-]", "", typed).upper()
    return f"{letters[:4]}-{letters[4:]}"


def subjects_fingerprint(
    seed: bytes, submitted: Mapping[str, Any], subjects: Sequence[Mapping[str, Any]]
) -> str:
    """Of a cohort's subjects in order, with the data of the event that submitted them."""
    return _keyed(seed, "subjects", canonical.dumps([submitted, subjects]).encode()).hex()


def arms_fingerprint(seed: bytes, cohort: int, assignment: str) -> str:
    return _keyed(seed, "arms", canonical.dumps([cohort, assignment]).encode()).hex()


def _keyed(seed: bytes, purpose: str, message: bytes) -> bytes:
    return hmac.digest(seed, f"rerand/{purpose}/1\n".encode() + message, "sha256")
