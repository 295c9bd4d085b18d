"""The distribution of M_K, by carrying weighted points through Lemma 1 of Zhou et al.

Given M_{k-1}, the next is (n_k/N_k)·X, where X is non-central χ² with non-centrality
(N_{k-1}/n_k)·M_{k-1}, cut off at its 1/s_k quantile. docs/planning-formulas.md derives the rest.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import chndtr, chndtrix
from scipy.stats import ncx2

from rerand.stats.arrays import Floats
from rerand.stats.inference.asymptotics import gauss_legendre
from rerand.stats.planning.promises import expected_distance

_POINTS_KEPT = 24
"""The points that stand for the distribution between cohorts."""
_POINTS_PER_STEP = 64
"""The points that each of those becomes in the next cohort."""
_NEGLIGIBLE_CHANCE = 1e-13
_EXACT_COHORTS = 30
"""This many cohorts at the end get the full distribution. Earlier ones pass on only their mean."""


def distances(
    width: int,
    sizes: Sequence[int],
    budgets: Sequence[int],
    *,
    freedom: int = 1,
    best_of: bool = False,
) -> tuple[Floats, Floats]:
    """Values of M_K and their chances. `freedom` is the number of slots less one."""
    sizes, budgets = _merged(sizes, budgets)
    early = max(0, len(sizes) - _EXACT_COHORTS)
    points = np.array([expected_distance(width, sizes[:early], budgets[:early], freedom)])
    weights = np.ones(1)
    enrolled = sum(sizes[:early])

    for size, budget in zip(sizes[early:], budgets[early:], strict=True):
        total = enrolled + size
        rank = min(width, total - 1)
        degrees = rank * min(freedom, total - 1)
        if rank == total - 1:  # Then every allocation has the same distance.
            points = np.array([float(degrees)])
            weights = np.ones(1)
        else:
            accepted, chances = _accepted(degrees, enrolled / size * points, budget, best_of)
            joint = weights[:, None] * chances
            points, weights = _compressed(size / total * accepted.ravel(), joint.ravel())
        enrolled = total
    return points, weights


def _merged(sizes: Sequence[int], budgets: Sequence[int]) -> tuple[list[int], list[int]]:
    """Cohorts in a row that take their first draw act as one."""
    merged_sizes: list[int] = []
    merged_budgets: list[int] = []
    for size, budget in zip(sizes, budgets, strict=True):
        if budget == 1 and merged_budgets and merged_budgets[-1] == 1:
            merged_sizes[-1] += size
        else:
            merged_sizes.append(size)
            merged_budgets.append(budget)
    return merged_sizes, merged_budgets


def _accepted(rank: int, shifts: Floats, budget: int, best_of: bool) -> tuple[Floats, Floats]:
    """For each non-centrality, a row of values of the accepted X and a row of their chances."""
    lowest_quantile = _NEGLIGIBLE_CHANCE / budget
    if best_of:
        highest_quantile = -math.expm1(math.log(_NEGLIGIBLE_CHANCE) / budget)
    else:
        highest_quantile = min(1 / budget, 1 - _NEGLIGIBLE_CHANCE)

    # The integral is over √X, whose density is smooth even with one covariate.
    shifts = np.maximum(0, shifts)[:, None]
    low = np.sqrt(chndtrix(lowest_quantile, rank, shifts))
    high = np.sqrt(chndtrix(highest_quantile, rank, shifts))
    positions, weights = gauss_legendre(_POINTS_PER_STEP, 0, 1)
    roots = low + (high - low) * positions
    values = roots**2

    chances = weights * roots * ncx2.pdf(values, rank, shifts)
    if best_of:  # Every other draw must be worse.
        chances *= (1 - chndtr(values, rank, shifts)) ** (budget - 1)
    return values, chances / chances.sum(axis=1, keepdims=True)


def _compressed(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A few points with the same first 47 moments: the Gauss rule, by Lanczos' method."""
    basis = np.zeros((_POINTS_KEPT, len(points)))
    vector = np.sqrt(weights)
    for row in range(_POINTS_KEPT):
        for _ in range(2):  # A second pass mends the first one's rounding.
            vector = vector - basis.T @ (basis @ vector)
        basis[row] = vector / np.linalg.norm(vector)
        vector = points * basis[row]
    values, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return np.maximum(0, values), vectors[0] ** 2
