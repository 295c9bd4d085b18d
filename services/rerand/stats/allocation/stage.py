"""What a method is given: a cohort as every run meets it, and what each run brings to it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.memory import Memory
from rerand.stats.arms import FIRST_ARM
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.design import Design
from rerand.stats.design.allowances import Allowance, possible_counts


def empty_feature_sums(runs: int) -> Floats:
    """(runs, slots − 1, strata, features), before the first cohort. `Stage.widen` makes room."""
    return np.zeros((runs, 1, 0, 0))


@dataclass(frozen=True, repr=False)
class Past:
    """What the earlier cohorts left, with a row for each run.

    The last slot is left out, since it has whatever the others do not.
    """

    slot_sums: Floats
    """(runs, slots − 1, columns): each slot's sum of rows."""
    slot_sizes: Ints
    """(runs, slots − 1): how many subjects each slot has."""
    stratum_sizes: Floats
    """(runs, slots − 1, strata): the same in each stratum."""
    chances: Floats
    """For each group of the cohort, the chance that the first of two slots takes the larger count.

    With more slots it has no columns, and `counts.count_chances` takes its place.
    """
    previous: Floats
    """The distance that the last cohort ended with."""
    memory: Memory = field(default_factory=lambda: Memory(runs=0))
    """What the method itself has kept. It adds to this as it allocates."""
    trial_keys: Words = field(default_factory=lambda: np.zeros((0, 3), np.uint64))
    """The key that stays the same from cohort to cohort. Without the seed, there are none."""

    @property
    def first_arm_sums(self) -> Floats:
        """(runs, columns). With its size, this is all that a method for two arms needs."""
        return self.slot_sums[:, FIRST_ARM]

    @property
    def first_arm_sizes(self) -> Ints:
        return self.slot_sizes[:, FIRST_ARM]

    def with_memory(self, memory: Memory, trial_keys: Words) -> "Past":
        return replace(self, memory=memory, trial_keys=trial_keys)

    def of_run(self, row: int) -> "Past":
        own = slice(row, row + 1)
        return Past(
            slot_sums=self.slot_sums[own],
            slot_sizes=self.slot_sizes[own],
            stratum_sizes=self.stratum_sizes[own],
            chances=self.chances[own],
            previous=self.previous[own],
            memory=self.memory.of_runs(own),
            trial_keys=self.trial_keys[own],
        )


@dataclass(frozen=True, repr=False)
class Stage:
    """A cohort at its place in the trial. Nothing here depends on an assignment."""

    cohort: CodedCohort
    number: int
    """From 1."""
    enrolled: int
    """Before this cohort."""
    strata: Ints
    """Each subject's stratum. A stratum keeps its number throughout the trial."""
    groups: list[Ints]
    """Subjects among whom the count rule holds."""
    pairs: Ints
    """(pairs, 2): subjects who go to opposite arms."""
    allowance: Allowance

    # What the distance is computed from.
    rows: Floats
    """(subjects, columns): what each subject adds to their slot's sum."""
    edges: Ints
    """Where each score's columns begin, and the last one's end."""
    strictness: Floats
    """Of each score. See `ScoreBlock`."""
    saturated: bool
    """The distance cannot tell candidates apart."""

    # What carries a run's sums from one cohort to the next. See `moments`.
    features: Floats
    """(subjects, features)"""
    projection: Floats
    """(strata, features, columns): takes a subject's features to their row."""
    earlier: Floats
    """Each stratum's size before this cohort."""
    moved: Ints
    """Where the last stage's features are among this one's."""

    @property
    def design(self) -> Design:
        return self.cohort.design

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def total(self) -> int:
        """N: everyone through this cohort."""
        return self.enrolled + self.size

    @property
    def rank(self) -> int:
        return int(self.rows.shape[1])

    @property
    def scores(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def group_strata(self) -> Ints:
        first_subjects = [group[0] for group in self.groups]
        return self.strata[first_subjects]

    @cached_property
    def has_two_slots(self) -> bool:
        """Whether it takes the two-arm sampler and thresholds. Closed slots count too."""
        return len(self.design.slots) == 2

    @cached_property
    def counts(self) -> list[Ints]:
        """For each group, (sets, slots): the counts that a candidate may have."""
        shares = self.design.slot_shares
        sizes = [len(group) for group in self.groups]
        by_size = {size: np.array(possible_counts(size, shares)) for size in set(sizes)}
        return [by_size[size] for size in sizes]

    def widen(self, feature_sums: Floats) -> Floats:
        """Runs' feature sums, with room for the slots, strata and levels that are new here."""
        runs, old_slots, old_strata, _ = feature_sums.shape
        strata, features, _ = self.projection.shape
        shape = (runs, len(self.design.slots) - 1, strata, features)
        if feature_sums.shape == shape:
            return feature_sums
        wider = np.zeros(shape)
        wider[:, :old_slots, :old_strata, self.moved] = feature_sums
        return wider

    def past(self, feature_sums: Floats, sums: Floats, previous: Floats) -> Past:
        """From each run's feature sums, and those taken through the projection."""
        stratum_sizes = feature_sums[:, :, :, 0]  # the first feature is 1 for everyone
        slot_sizes = stratum_sizes.sum(axis=2).astype(np.int64)
        chances = np.zeros((len(previous), 0))
        if self.has_two_slots:
            chances = rules.chance_of_larger_count(
                self.design.share,
                sizes=[len(group) for group in self.groups],
                enrolled=self.earlier[self.group_strata],
                treated=stratum_sizes[:, FIRST_ARM, self.group_strata],
            )
        return Past(sums, slot_sizes, stratum_sizes, chances, previous)

    def every_slot(self, past: Past) -> tuple[Floats, Ints]:
        """The past's sums and sizes, with the last slot's too. All the rows add up to zero."""
        last_sums = -self.rows.sum(axis=0) - past.slot_sums.sum(axis=1)
        last_sizes = self.enrolled - past.slot_sizes.sum(axis=1)
        sums = np.concatenate([past.slot_sums, last_sums[:, None]], axis=1)
        return sums, np.column_stack([past.slot_sizes, last_sizes])

    def arms_of(self, slots: Arms) -> Arms:
        """Merge the slots into their arms."""
        if not self.design.merges_slots:
            return slots
        arms: Arms = np.array(self.design.slots, np.int8)[slots]
        return arms

    def partners(self) -> list[int]:
        """For each subject, the first one in their pair or group, counted from 0."""
        firsts = np.empty(self.size, int)
        for members in (*self.groups, *self.pairs):
            firsts[members] = members[0]
        partners: list[int] = firsts.tolist()
        return partners

    def batches(self, draws: int) -> Iterator[range]:
        """The numbers of this many draws, in batches that fit in memory."""
        most_that_fit = min(4096, 2**21 // self.size)
        step = max(16, min(self.allowance.budget, most_that_fit))
        for first in range(0, draws, step):
            yield range(first, min(first + step, draws))
