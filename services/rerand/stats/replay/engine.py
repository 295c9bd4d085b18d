"""Runs of a trial, advanced one cohort at a time, on the method's fast path if it has one.

The service allocates with run 0 and the test replays runs 1 to B, through this same code.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.algorithms import find_algorithm, newest_algorithm
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.memory import Memory
from rerand.stats.allocation.protocol import DrawLog, Method, ignore_draws
from rerand.stats.allocation.record import CohortAllocation, allocation_from
from rerand.stats.allocation.stage import Past, Stage, empty_feature_sums
from rerand.stats.allocation.streams import Stream
from rerand.stats.arms import as_assignment
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.design import Design
from rerand.stats.kernel import sums as kernel_sums
from rerand.stats.replay.saving import SavedState

Mapper = Callable[[Callable[[slice], None], Iterable[slice]], Iterable[Any]]
"""`map`, or a thread pool's."""


@dataclass(frozen=True, repr=False)
class CohortResult:
    """One cohort's result, with a row for each run."""

    stage: Stage
    slots: Arms
    """Each subject's slot, as an index."""
    distances: Floats
    thresholds: Floats
    draws: Ints

    @classmethod
    def empty(cls, stage: Stage, runs: int) -> "CohortResult":
        return cls(
            stage,
            slots=np.empty((runs, stage.size), np.int8),
            distances=np.empty(runs),
            thresholds=np.empty(runs),
            draws=np.empty(runs, np.int64),
        )

    @property
    def arms(self) -> Arms:
        """Each subject's arm, as an index."""
        return self.stage.arms_of(self.slots)

    @property
    def assignments(self) -> Arms:
        """The same with 1 for the first arm and 0 for the second."""
        return as_assignment(self.arms)


class Engine:
    """The state of some runs between cohorts. Its size does not grow with the subjects.

    For each cohort in turn, call `engine.advance(engine.stages.next(cohort))`.
    """

    def __init__(self, seed: bytes, runs: range, *, algorithm: int) -> None:
        if not isinstance(seed, bytes) or len(seed) != rules.SEED_BYTES:
            raise ValueError(f"seed must be {rules.SEED_BYTES} bytes")
        self.runs = runs
        self._seed = seed
        self._algorithm = find_algorithm(algorithm)
        self.stages = self._algorithm.new_stages()

        # For each run: its slots' feature sums, its last distance and its method's memory.
        self._feature_sums = empty_feature_sums(len(runs))
        self._distances = np.zeros(len(runs))
        self._memory = Memory(len(runs))
        self._trial_keys = self._algorithm.keys(seed, runs, rules.WHOLE_TRIAL)

    @property
    def cohorts(self) -> int:
        """How many it has taken in."""
        return len(self.stages.budgets.sizes)

    def advance(self, stage: Stage, *, pieces: int = 1, mapper: Mapper = map) -> CohortResult:
        """Allocate the next cohort in every run. `mapper` may spread the pieces over threads."""
        method = self._algorithm.method_of(stage.design)
        sums = self._sums_of_rows(stage)
        fast_path = method.fast_path(stage, sums)
        result = CohortResult.empty(stage, len(self.runs))

        def allocate(rows: slice) -> None:
            past = stage.past(self._feature_sums[rows], sums[rows], self._distances[rows])
            past = past.with_memory(self._memory.of_runs(rows), self._trial_keys[rows])
            keys = self._algorithm.keys(self._seed, self.runs[rows], stage.number)
            if fast_path:
                decisions = fast_path.allocate(past, keys)
                result.slots[rows] = decisions.slots
                result.distances[rows] = decisions.distances
                result.thresholds[rows] = decisions.thresholds
                result.draws[rows] = decisions.draws
            else:
                _allocate_run_by_run(method, past, keys, result, rows)
            self._add_to_sums(stage, rows, result.slots[rows])

        list(mapper(allocate, _split(len(self.runs), pieces)))
        self._distances = result.distances
        return result

    def advance_on_record(self, stage: Stage, log: DrawLog) -> CohortAllocation:
        """Allocate the next cohort in the engine's only run, and log every draw."""
        if len(self.runs) != 1:
            raise ValueError("Only a single run can be recorded")
        method = self._algorithm.method_of(stage.design)
        sums = self._sums_of_rows(stage)
        past = stage.past(self._feature_sums, sums, self._distances)
        past = past.with_memory(self._memory, self._trial_keys)
        keys = self._algorithm.keys(self._seed, self.runs, stage.number)

        fast_path = method.fast_path(stage, sums)
        if fast_path:
            decisions = fast_path.allocate(past, keys)
            decision = fast_path.record(past, keys, decisions, log)
            allocation = allocation_from(method, stage, past, decision, log)
            self._distances = decisions.distances
        else:
            allocation = _allocate_run(method, stage, past, keys[0], log)
            self._distances = np.array([allocation.acceptance.distance])
        self._add_to_sums(stage, slice(None), allocation.slots[None])
        return allocation

    def share_histories(self, runs: int) -> None:
        """In each set of this many consecutive runs, give them all the past of the first."""
        firsts = np.arange(len(self.runs)) // runs * runs
        self._feature_sums = self._feature_sums[firsts]
        self._distances = self._distances[firsts]
        self._memory = self._memory.copy_of_runs(firsts)
        self._trial_keys = self._trial_keys[firsts]

    def save(self) -> bytes:
        """The state, without the seed, for `restore` to go on from."""
        state = SavedState(
            moments=self.stages.moments,
            budgets=self.stages.budgets,
            feature_sums=self._feature_sums,
            distances=self._distances,
            memory=self._memory,
        )
        return state.to_bytes()

    def restore(self, saved: bytes) -> None:
        state = SavedState.from_bytes(saved)
        self.stages.moments = state.moments
        self.stages.budgets = state.budgets
        self._feature_sums = state.feature_sums
        self._distances = state.distances
        self._memory = state.memory

    def _sums_of_rows(self, stage: Stage) -> Floats:
        """Each run's `Past.slot_sums`. It first makes room for new strata and levels."""
        self._feature_sums = stage.widen(self._feature_sums)
        return kernel_sums.project(self._feature_sums, stage.projection)

    def _add_to_sums(self, stage: Stage, rows: slice, slots: Arms) -> None:
        kernel_sums.add_cohort(self._feature_sums[rows], slots, stage.features, stage.strata)


def _allocate_run_by_run(
    method: Method, past: Past, keys: Words, result: CohortResult, rows: slice
) -> None:
    """Fill these rows of the result one run at a time. `past` and `keys` are of those rows."""
    for index, row in enumerate(range(rows.start, rows.stop)):
        allocation = _allocate_run(method, result.stage, past.of_run(index), keys[index])
        result.slots[row] = allocation.slots
        result.distances[row] = allocation.acceptance.distance
        result.thresholds[row] = allocation.acceptance.threshold
        result.draws[row] = allocation.acceptance.draws


def _allocate_run(
    method: Method, stage: Stage, past: Past, key: Words, log: DrawLog = ignore_draws
) -> CohortAllocation:
    decision = method.allocate(stage, past, Stream(key), log)
    return allocation_from(method, stage, past, decision, log)


def _split(count: int, pieces: int) -> list[slice]:
    edges = np.linspace(0, count, min(pieces, count) + 1).astype(int).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def warm_up() -> None:
    """Compile the kernel now, or load it from the cache, so that no cohort waits for that."""
    plan = {
        "name": "warm-up",
        "arms": [{"name": "a"}, {"name": "b"}],
        "planned_cohorts": [20],
        "covariates": [{"name": "x", "type": "continuous"}, {"name": "y", "type": "continuous"}],
    }
    # Between them, these reach all compiled code.
    variants: tuple[dict[str, Any], ...] = (
        {"balance": {"distance": "euclidean"}},
        {"balance": {"distance": "euclidean", "rule": "intersection"}},
        {"balance": {"method": "pair-switching"}},
        {"arms": [{"name": "a"}, {"name": "b"}, {"name": "c"}]},
    )
    for variant in variants:
        design = Design.model_validate(plan | variant)
        cohort = CodedCohort(design, np.eye(20)[:, :2])
        engine = Engine(bytes(rules.SEED_BYTES), range(1), algorithm=newest_algorithm())
        engine.advance_on_record(engine.stages.next(cohort), ignore_draws)
