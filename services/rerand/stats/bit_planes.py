"""Arms of any number, packed eight subjects to a byte.

An arm's index is counted back from the last arm, and each binary digit of that number has a plane
of its own, lowest first. So two arms take one plane, in which the first arm is 1. The database and
sealed digests hold these bytes, so they cannot change.

A packed array has the shape (rows, planes, bytes).
"""

import math

import numpy as np

from rerand.stats.arrays import Arms, Bytes, pack, unpack


def packed_shape(subjects: int, arm_count: int) -> tuple[int, int]:
    """The planes and the bytes of one row."""
    planes = (arm_count - 1).bit_length()
    return planes, math.ceil(subjects / 8)


def pack_arms(arms: Arms, arm_count: int, first_bit: int = 0) -> Bytes:
    """Pack rows of indices. Each plane begins with `first_bit` zeros."""
    rows, subjects = arms.shape
    from_last = np.zeros((rows, first_bit + subjects), np.int8)
    from_last[:, first_bit:] = arm_count - 1 - arms

    planes, width = packed_shape(first_bit + subjects, arm_count)
    packed = np.empty((rows, planes, width), np.uint8)
    for plane in range(planes):
        packed[:, plane] = pack(from_last & (1 << plane))
    return packed


def unpack_arms(packed: Bytes, subjects: int, arm_count: int) -> Arms:
    """The indices that `pack_arms` was given."""
    rows, planes, _ = packed.shape
    arms = np.full((rows, subjects), arm_count - 1, np.int8)
    for plane in range(planes):
        arms -= unpack(packed[:, plane], subjects) * (1 << plane)
    return arms


def unpack_indicator(packed: Bytes, subjects: int, arm_count: int, arm: int) -> Arms:
    """1 for each subject in this arm, and 0 for the others. It compares eight subjects at once."""
    rows, planes, width = packed.shape
    from_last = arm_count - 1 - arm
    matches = np.full((rows, width), 0xFF, np.uint8)
    for plane in range(planes):
        if from_last & (1 << plane):
            matches &= packed[:, plane]
        else:
            matches &= ~packed[:, plane]
    return unpack(matches, subjects)
