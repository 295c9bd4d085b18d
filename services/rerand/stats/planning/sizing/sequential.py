"""The law of M_K, by carrying weighted points through Lemma 1 of Zhou et al.

Given M_{k-1}, the next is (n_k/N_k)·X, where X is non-central χ² with non-centrality
(N_{k-1}/n_k)·M_{k-1}, cut off at its 1/s_k quantile. docs/planning-formulas.md derives the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.special import chndtr, chndtrix
from scipy.stats import ncx2

from rerand.stats.allocation import budgets
from rerand.stats.arrays import Floats
from rerand.stats.design import Balance, Covariate, Design
from rerand.stats.design.trial import Arm, even_cohorts
from rerand.stats.inference.asymptotics import ImbalanceDistribution, gauss_legendre
from rerand.stats.planning.promises import expected_distance
from rerand.stats.planning.sizing.assumptions import Assumptions

_NODES, _KEPT, _TAIL = 64, 24, 1e-13
_CARRIED = 30
"""Cohorts at the end that get the whole law. Earlier ones pass on only their mean."""
_MOST_COHORTS, _LARGEST = 1000, 5000
"""Past these the balance is taken to stay as it is, which errs towards more subjects."""


@dataclass(frozen=True)
class Balancing:
    law: ImbalanceDistribution
    sizes: tuple[int, ...] = ()
    budgets: tuple[int, ...] = ()


def balancing(assumed: Assumptions, n: float) -> Balancing:
    """What the assumed way of balancing achieves in a trial of n."""
    if not assumed.sequential:
        return _one_time(assumed.covariates, assumed.acceptance or 1)
    sizes = cohort_sizes(assumed, math.ceil(n - 1e-9) or 1)
    return _sequential(
        assumed.covariates, assumed.share, sizes, _balance(assumed, len(sizes), Balance())
    )


def resized(design: Design, assumed: Assumptions, n: int) -> Design:
    """The design with the cohorts and the budget that were assumed for a trial of n."""
    sizes = cohort_sizes(assumed, n)
    balance = (
        _balance(assumed, len(sizes), design.balance) if assumed.sequential else design.balance
    )
    return design.model_copy(update={"planned_cohorts": sizes, "balance": balance})


def cohort_sizes(assumed: Assumptions, n: int) -> tuple[int, ...]:
    return stretched(assumed.cohorts or 1, assumed.cohort_size, n)


def stretched(planned: int | tuple[int, ...], size: int | None, n: int) -> tuple[int, ...]:
    """Cohorts for n subjects: of this size, or else in the planned number and proportions."""
    if isinstance(planned, tuple) and sum(planned) == n and size in (None, planned[0]):
        return planned
    if size:
        size = max(size, -(-n // (10 * _MOST_COHORTS)))
        return tuple(even_cohorts(n, size))
    edges = np.cumsum([0, *(planned if isinstance(planned, tuple) else [1] * planned)])
    return tuple(size for size in np.diff(edges * n // edges[-1]).tolist() if size)


def distances(
    width: int, sizes: Sequence[int], shares: Sequence[int], *, best_of: bool = False
) -> tuple[Floats, Floats]:
    """Values of M_K and their chances."""
    sizes, shares = _merged(sizes, shares)
    early = max(0, len(sizes) - _CARRIED)
    points = np.array([expected_distance(width, sizes[:early], shares[:early])])
    weights, enrolled = np.ones(1), sum(sizes[:early])
    for size, budget in zip(sizes[early:], shares[early:], strict=True):
        total = enrolled + size
        if (rank := min(width, total - 1)) == total - 1:
            points, weights = np.array([float(rank)]), np.ones(1)
        else:
            accepted, chances = _accepted(rank, enrolled / size * points, budget, best_of)
            joint = weights[:, None] * chances
            points, weights = _compressed(size / total * accepted.ravel(), joint.ravel())
        enrolled = total
    return points, weights


def _balance(assumed: Assumptions, cohorts: int, base: Balance) -> Balance:
    changes = assumed.model_dump(include={"method", "budget", "schedule", "min_allocations"})
    if not isinstance(assumed.schedule, str):
        changes |= {"budget": sum(assumed.schedule), "schedule": assumed.schedule[-cohorts:]}
    return base.model_copy(update=changes)


@lru_cache(maxsize=256)
def _one_time(covariates: int, acceptance: float) -> Balancing:
    return Balancing(ImbalanceDistribution.truncated(covariates, acceptance))


@lru_cache(maxsize=256)
def _sequential(width: int, share: float, sizes: tuple[int, ...], balance: Balance) -> Balancing:
    shrink = -(-max(sizes) // _LARGEST)
    model = tuple(max(1, size // shrink) for size in sizes[-_MOST_COHORTS:])
    if not isinstance(balance.schedule, str):
        balance = balance.model_copy(update={"schedule": balance.schedule[-len(model) :]})
    # The guards ask whether ω·n is whole, so 0.666… must be 2/3 again.
    first, both = Fraction(share).limit_denominator(10**6).as_integer_ratio()
    design = Design.model_construct(
        name="plan",
        arms=(Arm(name="1", weight=first), Arm(name="2", weight=both - first)),
        planned_cohorts=model,
        covariates=(Covariate(name="x", type="continuous"),) * width,
        balance=balance,
    )
    shares = tuple(allowance.budget for allowance in budgets.planned_allowances(design))
    if max(shares) == 1 or width >= sum(model) - 1:
        return Balancing(ImbalanceDistribution(), sizes, shares)
    found = distances(width, model, shares, best_of=balance.method == "best-of")
    return Balancing(ImbalanceDistribution.spherical(width, *found), sizes, shares)


def _merged(sizes: Sequence[int], shares: Sequence[int]) -> tuple[list[int], list[int]]:
    """Cohorts in a row that take their first draw act as one."""
    joined: list[int] = []
    kept: list[int] = []
    for size, budget in zip(sizes, shares, strict=True):
        if budget == 1 and kept[-1:] == [1]:
            joined[-1] += size
        else:
            joined.append(size)
            kept.append(budget)
    return joined, kept


def _accepted(rank: int, shifts: Floats, budget: int, best_of: bool) -> tuple[Floats, Floats]:
    """For each non-centrality, a row of values of the accepted X and a row of their chances."""
    top = -math.expm1(math.log(_TAIL) / budget) if best_of else min(1 / budget, 1 - _TAIL)
    shifts = np.maximum(0, shifts)[:, None]
    low, high = (np.sqrt(chndtrix(chance, rank, shifts)) for chance in (_TAIL / budget, top))
    places, weights = gauss_legendre(_NODES, 0, 1)
    roots = low + (high - low) * places  # in √X the density is smooth, even with one covariate
    chances = weights * roots * ncx2.pdf(roots**2, rank, shifts)
    if best_of:
        chances *= (1 - chndtr(roots**2, rank, shifts)) ** (budget - 1)
    return roots**2, chances / chances.sum(axis=1, keepdims=True)


def _compressed(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The Gauss rule of this law, by Lanczos' method: few points with the same first 47 moments."""
    basis = np.zeros((_KEPT, len(points)))
    vector = np.sqrt(weights)
    for row in range(_KEPT):
        for _ in range(2):  # a second pass mends the first one's rounding
            vector = vector - basis.T @ (basis @ vector)
        basis[row] = vector / np.linalg.norm(vector)
        vector = points * basis[row]
    values, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return np.maximum(0, values), vectors[0] ** 2
