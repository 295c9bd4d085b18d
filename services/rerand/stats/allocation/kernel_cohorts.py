"""A cohort and its runs as the kernel takes them, and the way back from the kernel's words."""

import math
from itertools import pairwise

import numpy as np

from rerand.stats.allocation.counts import count_chances
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.thresholds import Criterion
from rerand.stats.arms import FIRST_ARM, as_arms
from rerand.stats.arrays import Arms, Floats, Words, unpack
from rerand.stats.kernel import many_slots, two_arms
from rerand.stats.kernel.screen import screen_for
from rerand.stats.kernel.shapes import shape_of
from rerand.stats.kernel.slot_screen import no_screen, slot_screen_for
from rerand.stats.kernel.urn import BLOCK, urns_of

_FEW_DRAWS = 4
"""Up to this cap, it is quicker to measure every draw than to screen them."""


class TwoArmCohort:
    """A candidate has a bit for each subject of a group, and for each pair.

    A pair's second subject starts in the first arm, and the pair's bit puts its first subject there
    instead.
    """

    def __init__(self, stage: Stage, sums: Floats) -> None:
        firsts, seconds = stage.pairs.T
        group_sizes = [len(group) for group in stage.groups]
        shape = shape_of(group_sizes, len(firsts), stage.design.share)
        self.words = shape.starts[-1]

        self._bit_of = np.empty(stage.size, np.int64)
        for first_word, members in zip(shape.starts, [*stage.groups, firsts], strict=False):
            self._bit_of[members] = 64 * first_word + np.arange(len(members))
        self._bit_of[seconds] = self._bit_of[firsts]
        self._is_second = np.isin(np.arange(stage.size), seconds).astype(np.int8)
        self._in_submitted_order = len(stage.groups) == 1 and not stage.pairs.size
        self._pairs = len(stage.pairs)
        self._starting_sum = self._is_second @ stage.rows

        signs = 1 - 2 * self._is_second[:, None]
        rows = np.zeros((64 * self.words, stage.rank))
        np.add.at(rows, self._bit_of, stage.rows * signs)
        self.layout = two_arms.BitLayout(shape, rows, stage.edges, stage.total, stage.allowance.cap)
        squared_lengths = ((sums[:, FIRST_ARM] + self._starting_sum) ** 2).sum(axis=1)
        self.screen = screen_for(rows, np.sqrt(squared_lengths.max()))

    def inputs(self, past: Past, keys: Words, criterion: Criterion) -> two_arms.RunInputs:
        return two_arms.RunInputs(
            keys=keys,
            chances=past.chances,
            sums=past.first_arm_sums + self._starting_sum,
            treated=past.first_arm_sizes + self._pairs,
            thresholds=criterion.thresholds,
            weights=criterion.weights,
        )

    def scratch(self) -> two_arms.Scratch:
        return two_arms.scratch_for(self.layout)

    def slots(self, words: Words) -> Arms:
        packed = words.view(np.uint8)
        if self._in_submitted_order:
            return as_arms(unpack(packed, len(self._bit_of)))
        bits = unpack(packed, 64 * self.words)
        return as_arms(bits.take(self._bit_of, axis=1) ^ self._is_second)


class ManySlotCohort:
    """A candidate has a byte for each subject, with their slot's number among the open ones."""

    def __init__(self, stage: Stage, sums: Floats) -> None:
        self._stage = stage
        self._open_slots = np.array(stage.design.open_slots, np.int8)
        self._all_are_open = len(self._open_slots) == stage.counts[0].shape[1]
        urns = urns_of(stage.groups, [counts[:, self._open_slots] for counts in stage.counts])
        self.words = len(urns.subjects)

        subjects = urns.subjects.ravel()
        (taken,) = np.nonzero(subjects >= 0)
        self._byte_of = np.empty(stage.size, np.int64)
        self._byte_of[subjects[taken]] = taken

        width = many_slots.ADDED_AT_ONCE * math.ceil(stage.rank / many_slots.ADDED_AT_ONCE)
        rows = np.zeros((BLOCK * self.words, width))
        rows[self._byte_of, : stage.rank] = stage.rows
        cap = stage.allowance.cap
        self.layout = many_slots.SlotLayout(urns, rows, rows.sum(axis=0), stage.edges, cap)
        if cap > _FEW_DRAWS and stage.rank:
            self.screen = slot_screen_for(rows, reach=np.abs(sums).max())
        else:
            self.screen = no_screen()

    def inputs(self, past: Past, keys: Words, criterion: Criterion) -> many_slots.SlotInputs:
        stage = self._stage
        sums, sizes = stage.every_slot(past)
        first_sets = self.layout.shape.first_sets
        chances = np.empty((len(keys), first_sets[-1]))
        for group, (first, end) in enumerate(pairwise(first_sets)):
            count_chances(stage, past, group).cumsum(axis=1, out=chances[:, first:end])
        return many_slots.SlotInputs(
            keys=keys,
            chances=chances,
            sums=sums.take(self._open_slots, axis=1),
            sizes=sizes.take(self._open_slots, axis=1),
            thresholds=criterion.thresholds,
            weights=criterion.weights,
        )

    def scratch(self) -> many_slots.SlotScratch:
        return many_slots.scratch_for(self.layout)

    def slots(self, words: Words) -> Arms:
        among_open = words.view(np.int8).take(self._byte_of, axis=1)
        return among_open if self._all_are_open else self._open_slots[among_open]


def kernel_cohort(stage: Stage, sums: Floats) -> TwoArmCohort | ManySlotCohort:
    """`sums` is `Past.slot_sums` of all the runs, by which the screen is scaled."""
    if stage.has_two_slots:
        return TwoArmCohort(stage, sums)
    return ManySlotCohort(stage, sums)
