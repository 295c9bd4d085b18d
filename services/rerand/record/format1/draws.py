"""How format 1 writes a cohort's draws: in the database and the bundle, and as CSV."""

from collections.abc import Iterable, Iterator

import numpy as np

from rerand.stats import bit_planes
from rerand.stats.arms import as_assignment
from rerand.stats.arrays import Arms, Floats


class DrawsCodec:
    """For a cohort of one size. A stored draw is its distance, and then its arms in bit planes."""

    def __init__(self, size: int, arm_count: int) -> None:
        self._size = size
        self._arm_count = arm_count
        packed_shape = bit_planes.packed_shape(size, arm_count)
        self._layout = np.dtype([("distance", "<f8"), ("packed", "u1", packed_shape)])

    @property
    def draw_bytes(self) -> int:
        """The length of one stored draw."""
        return self._layout.itemsize

    def write(self, arms: Arms, distances: Floats) -> bytes:
        """The stored form of some draws. `arms` has a row of indices for each."""
        records = np.empty(len(arms), self._layout)
        records["distance"] = distances
        records["packed"] = bit_planes.pack_arms(arms, self._arm_count)
        return records.tobytes()

    def read(self, data: bytes) -> tuple[Arms, Floats]:
        """The arms and distances that `write` was given."""
        records = np.frombuffer(data, self._layout)
        arms = bit_planes.unpack_arms(records["packed"], self._size, self._arm_count)
        return arms, records["distance"]

    def csv_lines(self, blocks: Iterable[bytes], accepted_draw: int) -> Iterator[str]:
        """The draws in these stored blocks, numbered from 1."""
        yield "draw,distance,accepted,assignment\r\n"
        draw = 0
        for block in blocks:
            arms, distances = self.read(block)
            ascii_digits = self._digits(arms) + ord("0")
            for distance, digits in zip(distances.tolist(), ascii_digits, strict=True):
                draw += 1
                accepted = int(draw == accepted_draw)
                assignment = digits.tobytes().decode()
                yield f"{draw},{distance},{accepted},{assignment}\r\n"

    def _digits(self, arms: Arms) -> Arms:
        """Of two arms, the first is written as 1. Of more, each is written as its index."""
        if self._arm_count == 2:
            return as_assignment(arms)
        return arms
