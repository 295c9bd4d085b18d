"""The cohorts, budgets and balance that the assumptions give a trial of any size."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from rerand.stats.allocation.budgets import planned_allowances
from rerand.stats.design import Balance, Covariate, Design
from rerand.stats.design.keys import Arm
from rerand.stats.design.trial import even_cohorts
from rerand.stats.inference.asymptotics import ImbalanceDistribution
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.final_distance import distances

# Past these the balance is taken to stay as it is, which errs towards more subjects.
_MOST_COHORTS = 1000
_LARGEST_COHORT = 5000


@dataclass(frozen=True)
class Balancing:
    """The final imbalance and, for a sequential design, each cohort's size and budget."""

    imbalance: ImbalanceDistribution
    sizes: tuple[int, ...] = ()
    budgets: tuple[int, ...] = ()


def balancing(assumed: Assumptions, n: float) -> Balancing:
    """What the assumed way of balancing achieves in a trial of n."""
    if not assumed.sequential:
        return _one_time(assumed.covariates, assumed.acceptance or 1)
    subjects = math.ceil(n - 1e-9) or 1
    sizes = cohort_sizes(assumed, subjects)
    balance = _assumed_balance(assumed, len(sizes), Balance())
    return _sequential(assumed.covariates, assumed.share, sizes, balance)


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


@lru_cache(maxsize=256)
def _one_time(covariates: int, acceptance: float) -> Balancing:
    return Balancing(ImbalanceDistribution.truncated(covariates, acceptance))


@lru_cache(maxsize=256)
def _sequential(width: int, share: float, sizes: tuple[int, ...], balance: Balance) -> Balancing:
    divisor = math.ceil(max(sizes) / _LARGEST_COHORT)
    modelled_sizes = tuple(max(1, size // divisor) for size in sizes[-_MOST_COHORTS:])
    budgets = _budgets(width, share, modelled_sizes, balance)

    balances_nothing = max(budgets) == 1 or width >= sum(modelled_sizes) - 1
    if balances_nothing:
        return Balancing(ImbalanceDistribution(), sizes, budgets)
    points, weights = distances(width, modelled_sizes, budgets, best_of=balance.method == "best-of")
    return Balancing(ImbalanceDistribution.spherical(width, points, weights), sizes, budgets)


def _budgets(width: int, share: float, sizes: tuple[int, ...], balance: Balance) -> tuple[int, ...]:
    """The budgets that the service would give these cohorts, after its guards."""
    if not isinstance(balance.schedule, str):
        balance = balance.model_copy(update={"schedule": balance.schedule[-len(sizes) :]})

    # The guards ask whether ω·n is an integer, so 0.666… must be 2/3 again.
    first, both = Fraction(share).limit_denominator(10**6).as_integer_ratio()
    design = Design.model_construct(
        name="plan",
        arms=(Arm(name="1", weight=first), Arm(name="2", weight=both - first)),
        planned_cohorts=sizes,
        covariates=(Covariate(name="x", type="continuous"),) * width,
        balance=balance,
    )
    return tuple(allowance.budget for allowance in planned_allowances(design))
