"""One run of a trial in plain NumPy, which never takes a method's fast path.

`rerand verify` uses it to check what the engine gave, so it keeps its sums with code of its own.
"""

from collections.abc import Sequence

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.algorithms import Algorithm
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.memory import Memory
from rerand.stats.allocation.protocol import Candidates, Decision, DrawLog, ignore_draws
from rerand.stats.allocation.record import CohortAllocation, allocation_from
from rerand.stats.allocation.stage import Past, Stage, empty_feature_sums
from rerand.stats.allocation.streams import Stream


class PlainRun:
    """What one run carries from cohort to cohort. Run 0 is the real trial."""

    def __init__(self, algorithm: Algorithm, number: int = 0) -> None:
        self.number = number
        self._algorithm = algorithm
        self._feature_sums = empty_feature_sums(runs=1)
        self._distance = 0.0
        self._memory = Memory(runs=1)

    def allocate(self, stage: Stage, seed: bytes, log: DrawLog = ignore_draws) -> CohortAllocation:
        """Allocate the next cohort."""
        run = range(self.number, self.number + 1)
        (key,) = self._algorithm.keys(seed, run, stage.number)
        trial_keys = self._algorithm.keys(seed, run, rules.WHOLE_TRIAL)
        past = self._past(stage).with_memory(self._memory, trial_keys)
        method = self._algorithm.method_of(stage.design)
        decision = method.allocate(stage, past, Stream(key), log)
        return self._keep(stage, past, decision, log)

    def follow(self, stage: Stage, recorded: Candidates, log: DrawLog) -> CohortAllocation:
        """Allocate the next cohort without the seed, from its recorded draws."""
        past = self._past(stage)
        method = self._algorithm.method_of(stage.design)
        decision = method.follow(stage, past, recorded, log)
        return self._keep(stage, past, decision, log)

    def _past(self, stage: Stage) -> Past:
        self._feature_sums = stage.widen(self._feature_sums)
        sums = np.einsum("rasf,sfc->rac", self._feature_sums, stage.projection)
        return stage.past(self._feature_sums, sums, np.array([self._distance]))

    def _keep(self, stage: Stage, past: Past, decision: Decision, log: DrawLog) -> CohortAllocation:
        """Make the decision part of this run's past."""
        method = self._algorithm.method_of(stage.design)
        allocation = allocation_from(method, stage, past, decision, log)
        for slot, slot_sums in enumerate(self._feature_sums[0]):
            in_slot = allocation.slots == slot
            np.add.at(slot_sums, stage.strata[in_slot], stage.features[in_slot])
        self._distance = allocation.acceptance.distance
        return allocation


def replay(
    algorithm: Algorithm, cohorts: Sequence[CodedCohort], seed: bytes, number: int
) -> list[CohortAllocation]:
    """Every cohort of the run with this number."""
    stages = algorithm.new_stages()
    run = PlainRun(algorithm, number)
    return [run.allocate(stages.next(cohort), seed) for cohort in cohorts]
