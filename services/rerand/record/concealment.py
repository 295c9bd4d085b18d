"""The codes and fingerprints that blinded readers get in place of arms. See docs/record.md.

All of them follow from the seed. So they tell those readers nothing, come out the same after a
restore, and can be checked once the seed is known.
"""

import hmac
import re
from collections.abc import Sequence

from rerand.record.events import Json
from rerand.record.formats import Codec

_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
"""No word can be made of them, and no spreadsheet takes them for a number or a date."""
_LETTERS_PER_HALF = 4
_VALUES_PER_HALF: int = len(_LETTERS) ** _LETTERS_PER_HALF
_ROUNDS = 8


def allocation_code(seed: bytes, ordinal: int) -> str:
    """The code of the trial's subject with this number, counting from 0.

    The number is shuffled by a Feistel network, which never gives two numbers the same code.
    """
    left, right = divmod(ordinal, _VALUES_PER_HALF)
    for round_number in range(_ROUNDS):
        message = bytes([round_number]) + right.to_bytes(4, "big")
        offset = int.from_bytes(_keyed_hash(seed, "code", message)[:8], "big")
        mixed = (left + offset) % _VALUES_PER_HALF
        left = right
        right = mixed
    return f"{_in_letters(left)}-{_in_letters(right)}"


def as_code(typed: str) -> str:
    """A code as it is stored, whatever case, spaces and hyphens it was typed with."""
    letters = re.sub(r"[\s-]", "", typed).upper()
    return f"{letters[:_LETTERS_PER_HALF]}-{letters[_LETTERS_PER_HALF:]}"


def subjects_fingerprint(
    codec: Codec, seed: bytes, submitted: Json, subjects: Sequence[Json]
) -> str:
    """Covers a cohort's subjects in order, and the data of the event that submitted them."""
    message = codec.dumps([submitted, subjects]).encode()
    return _keyed_hash(seed, "subjects", message).hex()


def arms_fingerprint(codec: Codec, seed: bytes, cohort: int, assignment: str) -> str:
    """Covers a cohort's number, and its assignment as the trial's codec writes it."""
    message = codec.dumps([cohort, assignment]).encode()
    return _keyed_hash(seed, "arms", message).hex()


def _in_letters(half: int) -> str:
    """A number in base 20, with the highest digit first."""
    letters = ""
    for _ in range(_LETTERS_PER_HALF):
        half, digit = divmod(half, len(_LETTERS))
        letters = _LETTERS[digit] + letters
    return letters


def _keyed_hash(seed: bytes, purpose: str, message: bytes) -> bytes:
    return hmac.digest(seed, f"rerand/{purpose}/1\n".encode() + message, "sha256")
