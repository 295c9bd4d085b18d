"""The reference set: runs 1 to B of the trial, which the test compares the real one with."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rerand.stats import bit_planes
from rerand.stats.arms import FIRST_ARM
from rerand.stats.arrays import Arms, Bytes, Floats, Ints
from rerand.stats.design import Design, workload
from rerand.stats.design.periods import Period, one_period
from rerand.stats.replay.runs import Runs

_BLOCK_BYTES = 2**27
_BLOCK_RUNS = 2500
_MOST_BLOCKS = 500
_SLICE_CELLS = 2**18


@dataclass(frozen=True)
class Reference:
    """Some runs, with each subject's arm packed into as few bits as the arms need."""

    subjects: int
    packed: Bytes
    """(runs, planes, bytes). See `bit_planes`."""
    distances: Floats
    """Each run's final distance."""
    fallbacks: Ints
    """How many of each run's cohorts reached the cap."""
    arm_count: int

    def __len__(self) -> int:
        return len(self.packed)

    @classmethod
    def of(cls, runs: Runs) -> "Reference":
        return cls(
            subjects=runs.arms.shape[1],
            packed=bit_planes.pack_arms(runs.arms, runs.arm_count),
            distances=runs.distances[:, -1].copy(),
            fallbacks=runs.fallbacks.sum(axis=1),
            arm_count=runs.arm_count,
        )

    @classmethod
    def empty(cls, subjects: int, runs: int, arm_count: int) -> "Reference":
        """One for `replay_into` to fill."""
        planes, width = bit_planes.packed_shape(subjects, arm_count)
        packed = np.zeros((runs, planes, width), np.uint8)
        return cls(subjects, packed, np.zeros(runs), np.zeros(runs, np.int64), arm_count)

    def add_cohort(self, enrolled: int, arms: Arms) -> None:
        """Write each run's arms for the cohort that follows this many subjects."""
        # A cohort may begin in the middle of a byte.
        first_byte, first_bit = divmod(enrolled, 8)
        packed = bit_planes.pack_arms(arms, self.arm_count, first_bit)
        self.packed[:, :, first_byte : first_byte + packed.shape[2]] |= packed

    def part(self, runs: slice) -> "Reference":
        """Some of the runs. It shares their memory, so filling it fills this one."""
        return replace(
            self,
            packed=self.packed[runs],
            distances=self.distances[runs],
            fallbacks=self.fallbacks[runs],
        )

    def arms(self) -> Arms:
        """(runs, subjects): each subject's arm. Of a large set, unpack a `part` at a time."""
        return bit_planes.unpack_arms(self.packed, self.subjects, self.arm_count)

    def slices(self, depth: int = 1, arm: int = FIRST_ARM) -> Iterator[Arms]:
        """1 for each subject in this arm and 0 for the others, a few runs at a time.

        A caller that will hold `depth` numbers for each cell gets fewer runs at a time.
        """
        runs_that_fit = _SLICE_CELLS // (self.subjects * depth)
        step = max(math.ceil(8 / depth), runs_that_fit)
        for first in range(0, len(self), step):
            packed = self.packed[first : first + step]
            yield bit_planes.unpack_indicator(packed, self.subjects, self.arm_count, arm)

    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.packed).data).hexdigest()

    def chances(self, arm: int = FIRST_ARM) -> Floats:
        """Each subject's share of runs in this arm."""
        counts = np.zeros(self.subjects)
        for in_arm in self.slices(arm=arm):
            counts += in_arm.sum(axis=0)
        return counts / len(self)

    def summary(
        self, design: Design, cohorts: int, periods: Sequence[Period] = ()
    ) -> dict[str, Any]:
        """What the log records when the reference set is sealed.

        With two arms, chances are of the first. With more, they are of every arm while it was open.
        """
        figures = {
            "mean_distance": float(self.distances.mean()),
            "fallback_rate": float(self.fallbacks.mean() / cohorts),
        }
        if self.arm_count == 2:
            return figures | self._chance_range(self.chances(), float(design.share))

        entries = self._chances_by_period(design, periods or one_period(design, self.subjects))
        return figures | {
            "lowest_chance": min(entry["lowest_chance"] for entry in entries),
            "highest_chance": max(entry["highest_chance"] for entry in entries),
            "chance_spread": max(entry["chance_spread"] for entry in entries),
            "chances": entries,
        }

    def _chances_by_period(self, design: Design, periods: Sequence[Period]) -> list[dict[str, Any]]:
        """An entry for each period, and for each arm that was open in it."""
        chances_by_arm = [self.chances(arm) for arm in range(self.arm_count)]
        entries = []
        for period in periods:
            for arm in filter(period.is_open, range(self.arm_count)):
                stated = float(period.chances[arm])
                entry = {
                    "arm": design.arm_name(arm),
                    "subjects": [period.start + 1, period.stop],
                    "stated_chance": stated,
                }
                chances = chances_by_arm[arm][period.subjects]
                entries.append(entry | self._chance_range(chances, stated))
        return entries

    def _chance_range(self, chances: Floats, stated: float) -> dict[str, float]:
        # Without this correction, a finite B would pass for uneven chances.
        noise = np.mean(chances * (1 - chances)) / max(1, len(self) - 1)
        spread = np.mean((chances - stated) ** 2) - noise
        return {
            "lowest_chance": float(chances.min()),
            "highest_chance": float(chances.max()),
            "chance_spread": float(np.sqrt(max(0.0, spread))),
        }


def blocks(design: Design, sizes: Sequence[int]) -> list[range]:
    """Runs 1 to B, in pieces for workers to share. The split has no effect on the result.

    Every piece must read and whiten all the cohorts, so it gets enough runs to outweigh that.
    The time then grows no faster than the trial.
    """
    replicates = design.analysis.replicates
    budget = design.balance.budget if design.has_budget else 1

    # Roughly, in microseconds.
    setting_up = 2000 * len(sizes) + 20 * sum(sizes)
    draws_of_two_slots = budget * len(design.slots) // 2
    one_run = 4 * len(sizes) + draws_of_two_slots * max(32, *sizes) // 4000
    if design.method.in_turn:
        setting_up += 60 * sum(sizes)
        one_run += sum(sizes) * (20 + workload.counts_read(design)) // 100
    least_time = max(10**6, 5 * setting_up)

    runs_wanted = max(least_time // one_run, math.ceil(replicates / _MOST_BLOCKS))
    runs_that_fit = _BLOCK_BYTES // _bytes_per_run(design, sizes)
    step = min(_BLOCK_RUNS, runs_wanted, runs_that_fit)
    runs = range(1, replicates + 1)
    return [runs[first : first + step] for first in range(0, replicates, step)]


def _bytes_per_run(design: Design, sizes: Sequence[int]) -> int:
    strata = min(design.most_strata, sum(sizes))
    planes, _ = bit_planes.packed_shape(sum(sizes), len(design.arms))
    packed = planes * sum(sizes) // 8
    current_cohort = 4 * max(sizes)
    sums = 32 * (len(design.slots) - 1) * strata * (1 + design.width)
    memory = 0
    if design.method.in_turn:
        # The counts and their working copy, and the cohort's arms as numbers, to measure them.
        memory = 8 * workload.counts_kept(design, sum(sizes)) + 8 * max(sizes)
    return packed + current_cohort + sums + memory
