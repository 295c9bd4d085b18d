"""The fast paths of the methods that start from uniform candidates, on the kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rerand.stats.allocation import thresholds
from rerand.stats.allocation.kernel_cohorts import kernel_cohort
from rerand.stats.allocation.protocol import Acceptance, Decision, Decisions, DrawLog
from rerand.stats.allocation.scoring import measure
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.thresholds import Criterion
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.kernel import search


class KernelSearch:
    """The fast path of a `DrawingMethod`."""

    def __init__(
        self, stage: Stage, sums: Floats, criterion: Callable[[Stage, Past], Criterion]
    ) -> None:
        self._stage = stage
        self._criterion = criterion
        self._cohort = kernel_cohort(stage, sums)

    def allocate(self, past: Past, keys: Words) -> Decisions:
        criterion = self._criterion(self._stage, past)
        if np.isnan(criterion.thresholds).any() or np.isnan(criterion.weights).any():
            raise ArithmeticError("A threshold could not be computed")
        cohort = self._cohort
        inputs = cohort.inputs(past, keys, criterion)
        scratch = cohort.scratch()

        words = np.empty((len(keys), cohort.words), np.uint64)
        distances = np.empty(len(keys))
        draws = np.empty(len(keys), np.int64)
        accepted = np.empty(len(keys), np.int64)
        search.search(
            cohort.layout, cohort.screen, inputs, scratch, words, distances, draws, accepted
        )
        slots = cohort.slots(words)
        return Decisions(slots, criterion.thresholds, criterion.weights, draws, accepted, distances)

    def record(self, past: Past, keys: Words, decisions: Decisions, log: DrawLog) -> Decision:
        """The search keeps only the accepted draw, so the draws are made again."""
        acceptance = Acceptance(
            threshold=float(decisions.thresholds[0]),
            weights=decisions.weights[0],
            draws=int(decisions.draws[0]),
            accepted=int(decisions.accepted[0]),
            distance=float(decisions.distances[0]),
        )
        cohort = self._cohort
        inputs = cohort.inputs(past, keys, Criterion(decisions.thresholds, decisions.weights))
        scratch = cohort.scratch()
        for draws in self._stage.batches(acceptance.draws):
            words = np.empty((len(draws), cohort.words), np.uint64)
            distances = np.empty(len(draws))
            search.list_draws(cohort.layout, inputs, scratch, draws.start, words, distances)
            log(cohort.slots(words), distances)
        return Decision(decisions.slots[0], acceptance=acceptance)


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
