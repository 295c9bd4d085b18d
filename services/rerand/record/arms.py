"""How format 1 writes an arm: 1 for the first, and 0 for the second.

The log and the database both hold these numbers. A later arm keeps its index, so neither needs a
migration to hold more than two.
"""

_STORED = {0: 1, 1: 0}
_INDEX = {stored: index for index, stored in _STORED.items()}


def encode_arm(arm: int) -> int:
    return _STORED.get(arm, arm)


def decode_arm(stored: int) -> int:
    return _INDEX.get(stored, stored)
