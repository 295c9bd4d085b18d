"""How well someone who knows the covariates, the design and one arm can guess the other arms.

They can run the library, though not with the trial's seed. For each other subject, they name the
arm that most runs gave, among the runs that agree with the arm that they know.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.algorithms import newest_algorithm
from rerand.stats.allocation.budgets import Budgets, method_allowance
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import Design
from rerand.stats.design.allowances import CAP_PER_BUDGET, Allowance, capped
from rerand.stats.planning.forecasting import cost
from rerand.stats.replay.engine import Engine

PUBLIC_SEED = bytes(rules.SEED_BYTES)
NEIGHBOURS = 3
"""A subject who comes alone is compared with this many subjects before them."""

_MOST_RUNS = 600
_FEWEST_RUNS = 100
_SECONDS = 0.25
"""The time for one simulation, judged by its sizes. No clock is read, so results repeat."""
_MOST_CELLS = 10**7
"""The most numbers that the runs and the strata may keep between cohorts."""
_CERTAIN = 0.99
_ALREADY_LIKELY = 0.9
"""An arm that is likelier than this from the start is not given away by another."""


@dataclass(frozen=True)
class Disclosure:
    guessed: float
    """The share of the other arms that are guessed right, averaged over whose arm is known."""
    at_worst: float
    """That share, for the subject whose arm gives most away."""
    paired: float
    """The share of subjects whose arm makes some other one certain."""


def disclosure(cohorts: Sequence[CodedCohort], budgets: Sequence[int]) -> Disclosure | None:
    """What one arm of the last of these cohorts discloses, or None if that is too costly to find.

    To fit the time allowed, it takes fewer runs, then fewer draws, and then drops the earliest
    cohorts.
    """
    for first in range(len(cohorts)):
        effort = _affordable(cohorts[first:], budgets[first:])
        if effort:
            arms = _allocate(cohorts[first:], budgets[first:], effort)
            return of_runs(arms, len(cohorts[-1]))
    return None


def of_runs(arms: Arms, size: int) -> Disclosure:
    """The disclosure in these runs. Each is a row of arms, whose last `size` are the cohort's."""
    if size == 1:
        return _of_single_arrival(arms[:, -1 - NEIGHBOURS :])
    in_arm = _indicators(arms[:, -size:])
    right = _chances_of_right_guess(in_arm)
    others = ~np.eye(size, dtype=bool)
    was_uncertain = in_arm.mean(axis=1).max(axis=0) <= _ALREADY_LIKELY
    given_away = others & was_uncertain & (right >= _CERTAIN)
    by_known_subject = right.mean(axis=1, where=others)
    return Disclosure(
        guessed=float(by_known_subject.mean()),
        at_worst=float(by_known_subject.max()),
        paired=float(given_away.any(axis=1).mean()),
    )


def _of_single_arrival(arms: Arms) -> Disclosure:
    """The last column is the subject, and the others are those just before."""
    if arms.shape[1] <= NEIGHBOURS:
        # So early in a trial, only the count rule links them, at odds of 3 to 1.
        return Disclosure(guessed=0, at_worst=0, paired=0)
    guessed = float(_chances_of_right_guess(_indicators(arms))[-1, :-1].mean())
    return Disclosure(guessed=guessed, at_worst=guessed, paired=0)


def _indicators(arms: Arms) -> Floats:
    """(arms, runs, subjects). The last arm comes first, so that a tied guess names it."""
    last_first = np.arange(arms.max(), -1, -1)
    return np.equal(arms, last_first[:, None, None]).astype(np.float64)


def _chances_of_right_guess(in_arm: Floats) -> Floats:
    """A row for the subject whose arm is known, and a column for the one who is guessed.

    Guesses are learnt on half of the runs and scored on the other half. Scored on the same runs,
    chance patterns would pass for knowledge.
    """
    _, runs, subjects = in_arm.shape
    first_half, second_half = (_joint_counts(half) for half in np.array_split(in_arm, 2, axis=1))
    right = np.zeros((subjects, subjects))
    for learnt, scored in ((first_half, second_half), (second_half, first_half)):
        guesses = learnt.argmax(axis=1, keepdims=True)
        right += np.take_along_axis(scored, guesses, axis=1).sum(axis=(0, 1))
    return right / runs


def _joint_counts(in_arm: Floats) -> Floats:
    """At [a, b, i, j], the runs in which subject i has the indicator a and subject j has b."""
    counts: Floats = in_arm.mT[:, None] @ in_arm
    return counts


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
