"""The fast paths of the methods that start from uniform candidates, on the two-arm kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rerand.stats.allocation import thresholds
from rerand.stats.allocation.protocol import Acceptance, Decision, Decisions, DrawLog
from rerand.stats.allocation.scoring import measure
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.thresholds import Criterion
from rerand.stats.arms import FIRST_ARM, as_arms
from rerand.stats.arrays import Arms, Floats, Ints, Words, unpack
from rerand.stats.kernel import search
from rerand.stats.kernel.screen import screen_for
from rerand.stats.kernel.shapes import shape_of


class _Slots:
    """A cohort as the kernel takes it, and the way back from the kernel's bits to arms.

    A candidate has a bit, or slot, for each subject of a group and for each pair. A pair's second
    subject starts in the first arm, and the pair's bit puts its first subject there instead.
    """

    def __init__(self, stage: Stage) -> None:
        firsts, seconds = stage.pairs.T
        group_sizes = [len(group) for group in stage.groups]
        shape = shape_of(group_sizes, len(firsts), stage.design.share)

        self._slot_of = np.empty(stage.size, np.int64)
        for first_word, members in zip(shape.starts, [*stage.groups, firsts], strict=False):
            self._slot_of[members] = 64 * first_word + np.arange(len(members))
        self._slot_of[seconds] = self._slot_of[firsts]
        self._is_second = np.isin(np.arange(stage.size), seconds).astype(np.int8)
        self._in_submitted_order = len(stage.groups) == 1 and not stage.pairs.size
        self._words = shape.starts[-1]

        signs = 1 - 2 * self._is_second[:, None]
        slots = np.zeros((64 * self._words, stage.rows.shape[1]))
        np.add.at(slots, self._slot_of, stage.rows * signs)
        self.layout = search.SlotLayout(shape, slots, stage.edges, stage.total, stage.allowance.cap)
        self.starting_sum = self._is_second @ stage.rows

    def empty_words(self, candidates: int) -> Words:
        return np.empty((candidates, self._words), np.uint64)

    def arms(self, words: Words) -> Arms:
        packed = words.view(np.uint8)
        if self._in_submitted_order:
            return as_arms(unpack(packed, len(self._slot_of)))
        bits = unpack(packed, 64 * self._words)
        return as_arms(bits.take(self._slot_of, axis=1) ^ self._is_second)


class KernelSearch:
    """The fast path of a `DrawingMethod`."""

    def __init__(
        self, stage: Stage, sums: Floats, criterion: Callable[[Stage, Past], Criterion]
    ) -> None:
        self._stage = stage
        self._criterion = criterion
        self._slots = _Slots(stage)
        squared_lengths = ((sums[:, FIRST_ARM] + self._slots.starting_sum) ** 2).sum(axis=1)
        self._screen = screen_for(self._slots.layout.slots, np.sqrt(squared_lengths.max()))

    def allocate(self, past: Past, keys: Words) -> Decisions:
        criterion = self._criterion(self._stage, past)
        if np.isnan(criterion.thresholds).any() or np.isnan(criterion.weights).any():
            raise ArithmeticError("A threshold could not be computed")
        inputs = self._inputs(past, keys, criterion)
        layout = self._slots.layout
        scratch = search.scratch_for(layout)

        words = self._slots.empty_words(len(keys))
        distances = np.empty(len(keys))
        draws = np.empty(len(keys), np.int64)
        accepted = np.empty(len(keys), np.int64)
        search.search(layout, self._screen, inputs, scratch, words, distances, draws, accepted)
        arms = self._slots.arms(words)
        return Decisions(arms, criterion.thresholds, criterion.weights, draws, accepted, distances)

    def record(self, past: Past, keys: Words, decisions: Decisions, log: DrawLog) -> Decision:
        """The search keeps only the accepted draw, so the draws are made again."""
        acceptance = Acceptance(
            threshold=float(decisions.thresholds[0]),
            weights=decisions.weights[0],
            draws=int(decisions.draws[0]),
            accepted=int(decisions.accepted[0]),
            distance=float(decisions.distances[0]),
        )
        inputs = self._inputs(past, keys, Criterion(decisions.thresholds, decisions.weights))
        layout = self._slots.layout
        scratch = search.scratch_for(layout)
        for draws in self._stage.batches(acceptance.draws):
            words = self._slots.empty_words(len(draws))
            distances = np.empty(len(draws))
            search.list_draws(layout, inputs, scratch, draws.start, words, distances)
            log(self._slots.arms(words), distances)
        return Decision(decisions.slots[0], acceptance=acceptance)

    def _inputs(self, past: Past, keys: Words, criterion: Criterion) -> search.RunInputs:
        return search.RunInputs(
            keys=keys,
            chances=past.chances,
            sums=past.first_arm_sums + self._slots.starting_sum,
            treated=past.first_arm_sizes + len(self._stage.pairs),
            thresholds=criterion.thresholds,
            weights=criterion.weights,
        )


class RevisedFirstDraw(ABC):
    """For the fast path of a method that takes its first draw from the kernel, and changes it."""

    def __init__(self, stage: Stage, sums: Floats) -> None:
        self.stage = stage
        self._search = KernelSearch(stage, sums, thresholds.any_draw)

    @abstractmethod
    def revise(self, past: Past, first_draws: Arms, keys: Words) -> tuple[Arms, Ints]:
        """Each run's final arms, and how many draws it records."""

    def first_draws(self, past: Past, keys: Words) -> Decisions:
        return self._search.allocate(past, keys)

    def allocate(self, past: Past, keys: Words) -> Decisions:
        first = self.first_draws(past, keys)
        arms, draws = self.revise(past, first.slots, keys)
        distances = measure(self.stage, past, arms)
        return replace(first, slots=arms, draws=draws, accepted=draws - 1, distances=distances)

    def record(self, past: Past, keys: Words, decisions: Decisions, log: DrawLog) -> Decision:
        """By default, only the final arms are recorded."""
        return Decision(decisions.slots[0])
