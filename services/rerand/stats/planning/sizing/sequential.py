"""The cohorts, budgets and balance that the assumptions give a trial of any size."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from rerand.stats.allocation.budgets import planned_allowances
from rerand.stats.design import Balance, Design
from rerand.stats.design.arms import Arm
from rerand.stats.design.trial import even_cohorts
from rerand.stats.inference.asymptotics import ImbalanceDistribution
from rerand.stats.planning.sizing.assumptions import Assumptions, LevelBalance
from rerand.stats.planning.sizing.final_distance import distances
from rerand.stats.planning.sizing.stand_in import stand_in_arms, stand_in_design

# Past these the balance is taken to stay as it is, which errs towards more subjects.
_MOST_COHORTS = 1000
_LARGEST_COHORT = 5000


@dataclass(frozen=True)
class Balancing:
    """The final imbalance and, for a sequential design, each cohort's size and budget."""

    imbalance: ImbalanceDistribution
    sizes: tuple[int, ...] = ()
    budgets: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Rules:
    """What decides the budgets of a sequential design, beside its cohorts."""

    edition: int
    blinded: bool
    arms: tuple[Arm, ...]
    width: int
    balance: Balance


def balancing(assumed: Assumptions, n: float) -> Balancing:
    """What the assumed way of balancing achieves in a trial of n."""
    if assumed.level_balance:
        return _by_levels(assumed.level_balance, n)
    if not assumed.sequential:
        return _one_time(assumed.dimensions, assumed.acceptance or 1)
    subjects = math.ceil(n - 1e-9) or 1
    sizes = cohort_sizes(assumed, subjects)
    rules = _Rules(
        edition=assumed.edition,
        blinded=assumed.blinded,
        arms=stand_in_arms(assumed),
        width=assumed.covariates,
        balance=_assumed_balance(assumed, len(sizes), _default_balance(assumed.edition)),
    )
    return _sequential(rules, sizes)


def resized(design: Design, assumed: Assumptions, n: int) -> Design:
    """The design with the cohorts and the budget that were assumed for a trial of n."""
    sizes = cohort_sizes(assumed, n)
    balance = design.balance
    if assumed.sequential:
        balance = _assumed_balance(assumed, len(sizes), balance)
    return design.model_copy(update={"planned_cohorts": sizes, "balance": balance})


def cohort_sizes(assumed: Assumptions, n: int) -> tuple[int, ...]:
    return stretched(assumed.cohorts or 1, assumed.cohort_size, n)


def stretched(planned: int | tuple[int, ...], size: int | None, n: int) -> tuple[int, ...]:
    """Cohorts for n subjects: of this size, or else in the planned number and proportions."""
    if isinstance(planned, tuple) and sum(planned) == n and size in (None, planned[0]):
        return planned
    if size:
        smallest_size = math.ceil(n / (10 * _MOST_COHORTS))
        return tuple(even_cohorts(n, max(size, smallest_size)))
    proportions = planned if isinstance(planned, tuple) else (1,) * planned
    edges = np.cumsum([0, *proportions])
    sizes = np.diff(edges * n // edges[-1]).tolist()
    return tuple(size for size in sizes if size)


def _assumed_balance(assumed: Assumptions, cohorts: int, base: Balance) -> Balance:
    """A design's `balance` section, with the assumptions in place of its own values."""
    changes = assumed.model_dump(include={"method", "budget", "schedule", "min_allocations"})
    if not isinstance(assumed.schedule, str):
        changes["budget"] = sum(assumed.schedule)
        changes["schedule"] = assumed.schedule[-cohorts:]
    return base.model_copy(update=changes)


@cache
def _default_balance(edition: int) -> Balance:
    return stand_in_design(edition, arms=(), width=1, sizes=(1,)).balance


def _by_levels(levels: LevelBalance, n: float) -> Balancing:
    """The imbalance stays normal, with a smaller variance."""
    not_yet_balanced = levels.half_size / (levels.half_size + n)
    variance = levels.floor + (1 - levels.floor) * not_yet_balanced
    scores, weights = np.polynomial.hermite_e.hermegauss(40)
    points = math.sqrt(variance) * np.abs(scores)
    return Balancing(ImbalanceDistribution(points, weights / weights.sum()))


@lru_cache(maxsize=256)
def _one_time(dimensions: int, acceptance: float) -> Balancing:
    return Balancing(ImbalanceDistribution.truncated(dimensions, acceptance))


@lru_cache(maxsize=256)
def _sequential(rules: _Rules, sizes: tuple[int, ...]) -> Balancing:
    width = rules.width
    divisor = math.ceil(max(sizes) / _LARGEST_COHORT)
    modelled_sizes = tuple(max(1, size // divisor) for size in sizes[-_MOST_COHORTS:])
    design = _modelled_design(rules, modelled_sizes)
    budgets = tuple(allowance.budget for allowance in planned_allowances(design))

    balances_nothing = max(budgets) == 1 or width >= sum(modelled_sizes) - 1
    if balances_nothing:
        return Balancing(ImbalanceDistribution(), sizes, budgets)
    best_of = rules.balance.method == "best-of"
    freedom = design.slot_freedom
    points, weights = distances(width, modelled_sizes, budgets, freedom=freedom, best_of=best_of)

    # The slots are alike, so any contrast of the arms is one direction among all of these.
    imbalance = ImbalanceDistribution.spherical(width * freedom, points, weights)
    return Balancing(imbalance, sizes, budgets)


def _modelled_design(rules: _Rules, sizes: tuple[int, ...]) -> Design:
    """A design to which the service would give the same slots and budgets."""
    balance = rules.balance
    if not isinstance(balance.schedule, str):
        balance = balance.model_copy(update={"schedule": balance.schedule[-len(sizes) :]})
    design = stand_in_design(rules.edition, rules.arms, rules.width, sizes)
    return design.model_copy(update={"balance": balance, "blinded": rules.blinded})
