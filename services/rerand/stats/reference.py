"""The reference set: runs 1 to B of the trial, which the test compares the real one with."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats.arrays import Arms, Bytes, Floats, Ints, pack, unpack
from rerand.stats.design import Design
from rerand.stats.simulation import replay

_BLOCK_BYTES = 2**26
_BLOCK_RUNS = 2500
_SLICE_CELLS = 2**18


@dataclass(frozen=True)
class Reference:
    """Some runs, with assignments packed eight to a byte."""

    subjects: int
    packed: Bytes
    distances: Floats
    """Each run's final M."""
    fallbacks: Ints
    """How many of each run's cohorts reached the cap."""

    def __len__(self) -> int:
        return len(self.packed)

    @classmethod
    def compute(
        cls, design: Design, cohorts: Sequence[Floats], seed: bytes, runs: range, threads: int = 1
    ) -> "Reference":
        result = replay(design, cohorts, seed, runs, threads)
        return cls(
            result.assignments.shape[1],
            pack(result.assignments),
            result.distances[:, -1].copy(),
            result.fallbacks.sum(axis=1),
        )

    @classmethod
    def join(cls, blocks: Sequence["Reference"]) -> "Reference":
        return cls(
            blocks[0].subjects,
            np.concatenate([block.packed for block in blocks]),
            np.concatenate([block.distances for block in blocks]),
            np.concatenate([block.fallbacks for block in blocks]),
        )

    def slices(self) -> Iterator[Arms]:
        """The assignments, a few runs at a time."""
        step = max(1, _SLICE_CELLS // self.subjects)
        for first in range(0, len(self), step):
            yield unpack(self.packed[first : first + step], self.subjects)

    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.packed).data).hexdigest()

    def chances(self) -> Floats:
        """Each subject's share of runs in the first arm."""
        counts = np.zeros(self.subjects)
        for arms in self.slices():
            counts += arms.sum(axis=0)
        return counts / len(self)

    def summary(self, design: Design, cohorts: int) -> dict[str, Any]:
        chances = self.chances()
        # Without this correction, a finite B would pass for uneven chances.
        noise = np.mean(chances * (1 - chances)) / max(1, len(self) - 1)
        spread = np.mean((chances - float(design.share)) ** 2) - noise
        return {
            "mean_distance": float(self.distances.mean()),
            "fallback_rate": float(self.fallbacks.mean() / cohorts),
            "lowest_chance": float(chances.min()),
            "highest_chance": float(chances.max()),
            "chance_spread": float(np.sqrt(max(0.0, spread))),
        }


def blocks(design: Design, sizes: Sequence[int]) -> list[range]:
    """Runs 1 to B, in pieces that fit in memory. The split has no effect on the result."""
    step = max(1, min(_BLOCK_RUNS, _BLOCK_BYTES // (sum(sizes) + 32 * len(sizes))))
    end = design.analysis.replicates + 1
    return [range(first, min(first + step, end)) for first in range(1, end, step)]
