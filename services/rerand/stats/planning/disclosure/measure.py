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
"""A subject who comes alone has no cohort-mates, so this many before them stand for those."""

_MOST_RUNS = 600
_FEWEST_RUNS = 100
_SECONDS = 0.25
"""For one simulation, as estimated from its sizes. No clock is read, so results repeat."""
_MOST_CELLS = 10**7
"""Numbers that the runs, or the strata, keep between cohorts."""
_CERTAIN = 0.99
_IN_DOUBT = 0.9
"""An arm that is likelier than this from the start is not given away by another."""


@dataclass(frozen=True)
class Disclosure:
    guessed: float
    """The share of the other arms that are guessed right, averaged over whose arm is known."""
    at_worst: float
    """That share, if the known arm is the most telling one."""
    paired: float
    """The share of subjects whose arm makes some other one certain."""


def disclosure(cohorts: Sequence[CodedCohort], budgets: Sequence[int]) -> Disclosure | None:
    """Of the last of these cohorts, which follows the others. None if it is too costly to tell.

    To fit the time allowed, it takes fewer runs, then fewer draws, and then drops the earliest
    cohorts.
    """
    for first in range(len(cohorts)):
        if effort := _affordable(cohorts[first:], budgets[first:]):
            arms = _allocate(cohorts[first:], budgets[first:], effort)
            return of_runs(arms, len(cohorts[-1]))
    return None


def of_runs(arms: Arms, size: int) -> Disclosure:
    """From a row for each run, whose last `size` columns are the cohort."""
    if size == 1:
        return _of_single_arrival(arms[:, -1 - NEIGHBOURS :])
    cohort = arms[:, -size:]
    right = _chances_of_right_guess(cohort)
    others = ~np.eye(size, dtype=bool)
    chances = cohort.mean(axis=0)
    in_doubt = np.maximum(chances, 1 - chances) <= _IN_DOUBT
    given_away = others & in_doubt & (right >= _CERTAIN)
    by_known_subject = right.mean(axis=1, where=others)
    return Disclosure(
        guessed=float(by_known_subject.mean()),
        at_worst=float(by_known_subject.max()),
        paired=float(given_away.any(axis=1).mean()),
    )


def _of_single_arrival(arms: Arms) -> Disclosure:
    """The last column is the subject, and the others are those just before."""
    if arms.shape[1] <= NEIGHBOURS:  # so early, only the count rule links them, at odds of 3 to 1
        return Disclosure(guessed=0, at_worst=0, paired=0)
    guessed = float(_chances_of_right_guess(arms)[-1, :-1].mean())
    return Disclosure(guessed=guessed, at_worst=guessed, paired=0)


def _chances_of_right_guess(arms: Arms) -> Floats:
    """A row for the subject whose arm is known, and a column for the one who is guessed.

    Guesses are learnt on half of the runs and scored on the other half. Scored on the same runs,
    chance patterns would pass for knowledge.
    """
    halves = [_joint_counts(half) for half in np.array_split(arms, 2)]
    right = np.zeros((arms.shape[1], arms.shape[1]))
    for learnt, scored in (halves, halves[::-1]):
        guess_first_arm = learnt[:, 1] > learnt[:, 0]
        right += np.where(guess_first_arm, scored[:, 1], scored[:, 0]).sum(axis=0)
    return right / len(arms)


def _joint_counts(arms: Arms) -> Floats:
    """At [a, b, i, j], the runs that put subject i in arm a and subject j in arm b."""
    in_arm = [1.0 - arms, 1.0 * arms]
    return np.array([[known.T @ guessed for guessed in in_arm] for known in in_arm])


@dataclass(frozen=True)
class _Effort:
    runs: int
    most_draws: int
    """For one cohort in one run."""


def _affordable(cohorts: Sequence[CodedCohort], budgets: Sequence[int]) -> _Effort | None:
    design = cohorts[-1].design
    sizes = [len(cohort) for cohort in cohorts]
    strata = len({stratum for cohort in cohorts for stratum in cohort.strata()})
    features = 1 + 2 * design.width
    seconds = _SECONDS - cost.setting_up(design, sizes)
    runs_that_fit = _MOST_CELLS // (strata * features) - features

    most_draws = CAP_PER_BUDGET * max(budgets)
    while most_draws:
        # Any cohort may draw up to its cap, so the cost is taken there.
        draws = [min(CAP_PER_BUDGET * budget, most_draws) for budget in budgets]
        runs = min(_MOST_RUNS, runs_that_fit, int(seconds / cost.one_run(design, sizes, draws)))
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
        whole = capped(self.given[len(self.sizes)], ways)
        self.sizes.append(size)
        bounded = Allowance(min(whole.budget, self.most_draws), min(whole.cap, self.most_draws))
        return method_allowance(design, bounded, size, ways)


def _allocate(cohorts: Sequence[CodedCohort], budgets: Sequence[int], effort: _Effort) -> Arms:
    engine = Engine(PUBLIC_SEED, range(effort.runs), algorithm=newest_algorithm())
    engine.stages.budgets = _GivenBudgets(given=budgets, most_draws=effort.most_draws)
    return np.hstack([engine.advance(engine.stages.next(cohort)).assignments for cohort in cohorts])
