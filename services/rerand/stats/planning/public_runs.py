"""A quick simulation of some cohorts, for a warning. It never takes the trial's seed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.algorithms import newest_algorithm
from rerand.stats.allocation.budgets import Budgets, method_allowance
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arrays import Arms
from rerand.stats.design import Design
from rerand.stats.design.allowances import CAP_PER_BUDGET, Allowance, capped
from rerand.stats.planning.forecasting import cost
from rerand.stats.replay.engine import Engine

PUBLIC_SEED = bytes(rules.SEED_BYTES)

_MOST_RUNS = 600
_FEWEST_RUNS = 100
_SECONDS = 0.25
"""The time for one simulation, judged by its sizes. No clock is read, so results repeat."""
_MOST_CELLS = 10**7
"""The most numbers that the runs and the strata may keep between cohorts."""


def public_runs(cohorts: Sequence[CodedCohort], budgets: Sequence[int]) -> Arms | None:
    """(runs, subjects): the arms of these cohorts, or None if even the last is too costly.

    To fit the time allowed, it takes fewer runs, then fewer draws, and then drops the earliest
    cohorts.
    """
    for first in range(len(cohorts)):
        effort = _affordable(cohorts[first:], budgets[first:])
        if effort:
            return _allocate(cohorts[first:], budgets[first:], effort)
    return None


@dataclass(frozen=True)
class _Effort:
    runs: int
    most_draws: int
    """The most draws for one cohort in one run."""


def _affordable(cohorts: Sequence[CodedCohort], budgets: Sequence[int]) -> _Effort | None:
    """As many draws as leave time for enough runs, or None if even one draw is too many."""
    design = cohorts[-1].design
    sizes = [len(cohort) for cohort in cohorts]
    strata: set[tuple[str, ...]] = set()
    for cohort in cohorts:
        strata.update(cohort.strata())
    features = 1 + 2 * design.width
    seconds = _SECONDS - cost.setting_up(design, sizes)
    sums_per_run = len(strata) * features * (len(design.slots) - 1)
    runs_in_memory = _MOST_CELLS // sums_per_run - features

    most_draws = CAP_PER_BUDGET * max(budgets)
    while most_draws:
        # Any cohort may draw up to its cap, so the cost is taken there.
        draws = [min(CAP_PER_BUDGET * budget, most_draws) for budget in budgets]
        runs_in_time = int(seconds / cost.one_run(design, sizes, draws))
        runs = min(_MOST_RUNS, runs_in_memory, runs_in_time)
        if runs >= _FEWEST_RUNS:
            return _Effort(runs, most_draws)
        most_draws //= 2
    return None


@dataclass
class _GivenBudgets(Budgets):
    """The simulated cohorts need not be a trial's first, so their budgets come from outside."""

    given: Sequence[int] = field(default_factory=list)
    most_draws: int = 1

    def allow(self, design: Design, size: int, ways: int) -> Allowance:
        unbounded = capped(self.given[len(self.sizes)], ways)
        earlier = sum(self.sizes)
        self.sizes.append(size)
        budget = min(unbounded.budget, self.most_draws)
        cap = min(unbounded.cap, self.most_draws)
        return method_allowance(design, Allowance(budget, cap), size, ways, earlier)


def _allocate(cohorts: Sequence[CodedCohort], budgets: Sequence[int], effort: _Effort) -> Arms:
    engine = Engine(PUBLIC_SEED, range(effort.runs), algorithm=newest_algorithm())
    engine.stages.budgets = _GivenBudgets(given=budgets, most_draws=effort.most_draws)
    by_cohort = []
    for cohort in cohorts:
        stage = engine.stages.next(cohort)
        by_cohort.append(engine.advance(stage).arms)
    return np.hstack(by_cohort)
