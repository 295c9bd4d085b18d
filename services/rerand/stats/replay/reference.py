"""The reference set: runs 1 to B of the trial, which the test compares the real one with."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rerand.stats.arrays import Arms, Bytes, Floats, Ints, pack, unpack
from rerand.stats.design import Design

if TYPE_CHECKING:
    from rerand.stats.replay.runs import Runs

_BLOCK_BYTES = 2**27
_BLOCK_RUNS = 2500
_MOST_BLOCKS = 500
_SLICE_CELLS = 2**18


@dataclass(frozen=True)
class Reference:
    """Some runs, with assignments packed eight to a byte."""

    subjects: int
    packed: Bytes
    distances: Floats
    """Each run's final score."""
    fallbacks: Ints
    """How many of each run's cohorts reached the cap."""

    def __len__(self) -> int:
        return len(self.packed)

    @classmethod
    def of(cls, runs: "Runs") -> "Reference":
        arms = runs.assignments
        return cls(
            arms.shape[1], pack(arms), runs.distances[:, -1].copy(), runs.fallbacks.sum(axis=1)
        )

    @classmethod
    def empty(cls, subjects: int, runs: int) -> "Reference":
        packed = np.zeros((runs, (subjects + 7) // 8), np.uint8)
        return cls(subjects, packed, np.zeros(runs), np.zeros(runs, np.int64))

    def part(self, runs: slice) -> "Reference":
        return Reference(
            self.subjects, self.packed[runs], self.distances[runs], self.fallbacks[runs]
        )

    def slices(self, depth: int = 1) -> Iterator[Arms]:
        """The assignments, a few runs at a time: fewer, if each cell will be `depth` numbers."""
        step = max(-(-8 // depth), _SLICE_CELLS // (self.subjects * depth))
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
    """Runs 1 to B, in pieces for workers to share. The split has no effect on the result.

    Every piece must read and whiten all the cohorts, so it gets enough runs to outweigh that.
    The time then grows no faster than the trial.
    """
    replicates, subjects = design.analysis.replicates, sum(sizes)
    budget = design.balance.budget if design.method.has_budget(design) else 1
    # Roughly, in microseconds.
    setting_up = 2000 * len(sizes) + 20 * subjects
    one_run = 4 * len(sizes) + budget * max(32, *sizes) // 4000
    worthwhile = max(max(10**6, 5 * setting_up) // one_run, -(-replicates // _MOST_BLOCKS))
    step = min(_BLOCK_RUNS, worthwhile, _BLOCK_BYTES // _bytes_per_run(design, sizes))
    runs = range(1, replicates + 1)
    return [runs[first : first + step] for first in range(0, replicates, step)]


def _bytes_per_run(design: Design, sizes: Sequence[int]) -> int:
    """Its packed assignments, the cohort in hand, and its sums in each stratum."""
    strata = min(design.most_strata, sum(sizes))
    return sum(sizes) // 8 + 4 * max(sizes) + 32 * strata * (1 + design.width)
