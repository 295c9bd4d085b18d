"""Names for the array types that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Shorts = NDArray[np.int16]
Bytes = NDArray[np.uint8]
Arms = NDArray[np.int8]
"""Indices of arms, or an assignment (see `arms`), with subjects along the last axis."""


def pack(assignment: Arms) -> Bytes:
    """Eight subjects to a byte, the first subject in the lowest bit."""
    return np.packbits(assignment, axis=-1, bitorder="little")


def unpack(packed: Bytes, subjects: int) -> Arms:
    """The assignment that `pack` was given."""
    return np.unpackbits(packed, axis=-1, count=subjects, bitorder="little").view(np.int8)
