"""Arms of any number, packed eight subjects to a byte.

Each bit of an arm's `written_number` has a plane of its own, lowest first. So two arms take one
plane, in which the first arm is 1. The database and sealed digests hold these bytes, so they cannot
change. Slots are packed just as arms are.

A packed array has the shape (rows, planes, bytes).
"""

import math
from typing import TypeVar

import numpy as np

from rerand.stats.arrays import Arms, Bytes, pack, unpack

ArmOrArms = TypeVar("ArmOrArms", int, Arms)


def written_number(arm: ArmOrArms, arm_count: int) -> ArmOrArms:
    """Of two arms, the first is written as 1. Of more, each is written as its index.

    This is its own inverse, so it also gives the arm for which a number is written.
    """
    if arm_count == 2:
        return 1 - arm
    return arm


def plane_count(arm_count: int) -> int:
    return (arm_count - 1).bit_length()


def packed_shape(subjects: int, arm_count: int) -> tuple[int, int]:
    """The planes and the bytes of one row."""
    return plane_count(arm_count), math.ceil(subjects / 8)


def pack_arms(arms: Arms, arm_count: int, first_bit: int = 0) -> Bytes:
    """Pack rows of indices. Each plane begins with `first_bit` zeros."""
    rows, subjects = arms.shape
    numbers = np.zeros((rows, first_bit + subjects), np.int8)
    numbers[:, first_bit:] = written_number(arms, arm_count)

    planes, width = packed_shape(first_bit + subjects, arm_count)
    packed = np.empty((rows, planes, width), np.uint8)
    for plane in range(planes):
        packed[:, plane] = pack(numbers & (1 << plane))
    return packed


def unpack_arms(packed: Bytes, subjects: int, arm_count: int) -> Arms:
    """The indices that `pack_arms` was given."""
    rows, planes, _ = packed.shape
    numbers = np.zeros((rows, subjects), np.int8)
    for plane in range(planes):
        numbers += unpack(packed[:, plane], subjects) * (1 << plane)
    return written_number(numbers, arm_count)


def unpack_indicator(packed: Bytes, subjects: int, arm_count: int, arm: int) -> Arms:
    """1 for each subject in this arm, and 0 for the others. It compares eight subjects at once."""
    rows, planes, width = packed.shape
    number = written_number(arm, arm_count)
    matches = np.full((rows, width), 0xFF, np.uint8)
    for plane in range(planes):
        if number & (1 << plane):
            matches &= packed[:, plane]
        else:
            matches &= ~packed[:, plane]
    return unpack(matches, subjects)
