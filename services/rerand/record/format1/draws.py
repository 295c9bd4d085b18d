"""How format 1 writes a cohort's draws: in the database and the bundle, and as CSV."""

from collections.abc import Iterable, Iterator

import numpy as np

from rerand.stats import bit_planes
from rerand.stats.arrays import Arms, Floats


class DrawsCodec:
    """For a cohort of one size. A stored draw is its distance, and then its slots in bit planes."""

    def __init__(self, size: int, slot_count: int) -> None:
        self._size = size
        self._slot_count = slot_count
        packed_shape = bit_planes.packed_shape(size, slot_count)
        self._layout = np.dtype([("distance", "<f8"), ("packed", "u1", packed_shape)])

    @property
    def draw_bytes(self) -> int:
        """The length of one stored draw."""
        return self._layout.itemsize

    def write(self, slots: Arms, distances: Floats) -> bytes:
        """The stored form of some draws. `slots` has a row of indices for each."""
        records = np.empty(len(slots), self._layout)
        records["distance"] = distances
        records["packed"] = bit_planes.pack_arms(slots, self._slot_count)
        return records.tobytes()

    def read(self, data: bytes) -> tuple[Arms, Floats]:
        """The slots and distances that `write` was given."""
        records = np.frombuffer(data, self._layout)
        slots = bit_planes.unpack_arms(records["packed"], self._size, self._slot_count)
        return slots, records["distance"]

    def csv_lines(self, blocks: Iterable[bytes], accepted_draw: int) -> Iterator[str]:
        """The draws in these stored blocks, numbered from 1."""
        yield "draw,distance,accepted,assignment\r\n"
        draw = 0
        for block in blocks:
            slots, distances = self.read(block)
            ascii_digits = bit_planes.written_number(slots, self._slot_count) + ord("0")
            for distance, digits in zip(distances.tolist(), ascii_digits, strict=True):
                draw += 1
                accepted = int(draw == accepted_draw)
                assignment = digits.tobytes().decode()
                yield f"{draw},{distance},{accepted},{assignment}\r\n"
