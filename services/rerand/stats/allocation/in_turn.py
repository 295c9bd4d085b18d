"""What the methods that take one subject at a time share (docs/algorithm.md §9).

Such a method gives the odds of each slot for the next subject, from counts of those before. This
module keeps the counts, orders the subjects and tosses the coins, in many runs at once.
"""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import accumulate, islice

import numpy as np

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.memory import Memory
from rerand.stats.allocation.protocol import (
    Acceptance,
    Decision,
    Decisions,
    DrawLog,
    FastPath,
    Method,
)
from rerand.stats.allocation.scoring import measure
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream, random_words, uniform
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.design import Design
from rerand.stats.rules import Reason

_ORDER_DRAW = 0
_COIN_DRAW = 1

_BATCH_CELLS = 2**22
"""Runs are taken in batches of about this many numbers, which bounds the working memory."""


@dataclass(frozen=True, repr=False)
class Turn:
    """What a method knows when the next subject of a stratum comes. The runs are the last axis."""

    design: Design
    stratum: int
    counts: Ints
    """(open slots, factors, runs): the stratum's earlier subjects who share this one's level."""
    memory: Memory
    trial_keys: Words
    """(runs, 3): for whatever is drawn once for the whole trial."""


class InTurnMethod(Method):
    """Takes each stratum's subjects one at a time, in a random order."""

    @abstractmethod
    def odds(self, turn: Turn) -> Floats | Ints:
        """(open slots, runs): numbers in proportion to the chance of each slot."""

    def levels(self, cohort: CodedCohort) -> Ints:
        """(subjects, factors): what the counts are kept by. By default, everyone counts alike."""
        return np.zeros((len(cohort), 1), np.int64)

    def allocate(self, stage: Stage, past: Past, stream: Stream, log: DrawLog) -> Decision:
        keys = stream.key[None]
        slots = self.allocate_runs(stage.cohort, stage.strata, past.memory, keys, past.trial_keys)
        return Decision(slots[0])

    def reason(self, acceptance: Acceptance) -> Reason:
        return "in-turn"

    def fast_path(self, stage: Stage, sums: Floats) -> FastPath:
        return _InTurnFastPath(self, stage)

    def allocate_runs(
        self, cohort: CodedCohort, strata: Ints, memory: Memory, keys: Words, trial_keys: Words
    ) -> Arms:
        """(runs, subjects): the cohort's slots. It adds the cohort to the counts in `memory`."""
        design = cohort.design
        levels = self.levels(cohort)
        open_slots = np.array(design.open_slots)
        numbers_per_run = len(cohort) + levels.shape[1] * len(open_slots)
        batch_size = max(1, _BATCH_CELLS // numbers_per_run)

        slots = np.empty((len(keys), len(cohort)), np.int8)
        for first in range(0, len(keys), batch_size):
            batch = slice(first, first + batch_size)
            batch_memory = memory.of_runs(batch)
            order_words = _word_for_each(len(cohort), keys[batch], _ORDER_DRAW)
            coins = uniform(_word_for_each(len(cohort), keys[batch], _COIN_DRAW))
            runs = np.arange(coins.shape[1])

            for stratum in np.unique(strata).tolist():
                members = np.flatnonzero(strata == stratum)
                tally = _Tally(batch_memory, stratum, levels[members], design)
                # Each row has the next member of the stratum in every run.
                for member in _in_order(order_words[members]):
                    subject = members[member]
                    places = tally.places(member)
                    turn = Turn(design, stratum, tally.at(places), batch_memory, trial_keys[batch])
                    choice = _choose(self.odds(turn), coins[subject, runs])
                    tally.add(places, choice)
                    slots[first + runs, subject] = open_slots[choice]
                tally.keep()
        return slots


class _Tally:
    """A working copy of one stratum's counts in the open slots, at the cohort's levels.

    The runs take the subjects in different orders, so each step reads other levels in each run.
    """

    def __init__(self, memory: Memory, stratum: int, levels: Ints, design: Design) -> None:
        numbers: dict[str, int] = {}
        self._table_numbers = np.empty(levels.T.shape, np.int64)  # (factors, members)
        for (member, factor), level in np.ndenumerate(levels):
            name = f"stratum {stratum}, factor {factor}, level {level}"
            self._table_numbers[factor, member] = numbers.setdefault(name, len(numbers))
        self._tables = [memory.table(name, len(design.slots)) for name in numbers]
        self._open_slots = list(design.open_slots)
        # In any other layout, `add` would change a copy.
        self._counts = np.ascontiguousarray(np.hstack(self._tables)[self._open_slots])

    def places(self, member: Ints) -> Ints:
        """(factors, runs): where the counts for this member of each run are."""
        runs = len(member)
        tables: Ints = self._table_numbers.take(member, axis=1)
        return tables * runs + np.arange(runs)

    def at(self, places: Ints) -> Ints:
        return self._counts.take(places, axis=1)

    def add(self, places: Ints, choice: Ints) -> None:
        slot_start = choice * self._counts.shape[1]
        self._counts.reshape(-1)[slot_start + places] += 1

    def keep(self) -> None:
        """Write the counts back to the memory."""
        runs = self._tables[0].shape[1]
        for number, table in enumerate(self._tables):
            table[self._open_slots] = self._counts[:, number * runs : (number + 1) * runs]


def _word_for_each(subjects: int, keys: Words, draw: int) -> Words:
    """(subjects, runs): the first words of this draw's generator."""
    words = random_words(keys.T, range(draw, draw + 1))
    return np.array(list(islice(words, subjects)))


def _in_order(words: Words) -> Ints:
    """For each column, its rows from the lowest word to the highest."""
    if len(words) == 1:
        return np.zeros(words.shape, np.int64)  # Sorting would still visit every column.
    return words.argsort(axis=0, kind="stable")


def _choose(odds: Floats | Ints, coins: Floats) -> Ints:
    """In each run, the first slot at which the running sum of the odds passes the coin's share."""
    running_sums = list(accumulate(odds))
    target = coins * running_sums[-1]
    slot: Ints = np.sum([running_sum <= target for running_sum in running_sums], axis=0)
    return slot


@dataclass(frozen=True, repr=False)
class _InTurnFastPath:
    method: InTurnMethod
    stage: Stage

    def allocate(self, past: Past, keys: Words) -> Decisions:
        stage = self.stage
        runs = len(keys)
        slots = self.method.allocate_runs(
            stage.cohort, stage.strata, past.memory, keys, past.trial_keys
        )
        return Decisions(
            slots,
            thresholds=np.full(runs, np.inf),
            weights=np.ones((runs, stage.scores)),
            draws=np.ones(runs, np.int64),
            accepted=np.zeros(runs, np.int64),
            distances=measure(stage, past, slots),
        )

    def record(self, past: Past, keys: Words, decisions: Decisions, log: DrawLog) -> Decision:
        """Only the slots are recorded. The order or the odds would tell where a block ends."""
        return Decision(decisions.slots[0])
