"""How many draws each cohort gets: s_k and the cap c_k.

They depend on the design and on the cohort sizes so far, never on an assignment, so every run
of a trial has the same ones.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from rerand.stats.arrays import Floats

if TYPE_CHECKING:
    from rerand.stats.design import Balance, Design

CAP_PER_BUDGET = 10


@dataclass(frozen=True)
class Allowance:
    budget: int
    """s_k: about one candidate in this many is acceptable."""
    cap: int
    """c_k: after this many draws, the best so far is taken."""


def allowance(design: Design, sizes: Sequence[int]) -> Allowance:
    """The allowance of the last of the cohorts that have come, whose sizes are given."""
    planned = design.planned_cohorts
    replanned = (*sizes[: len(planned)], *planned[len(sizes) :])
    shares = _guarded_shares(design.balance, design.width, design.share, replanned)
    return _cut(shares[min(len(sizes), len(planned)) - 1], sizes[-1], design.share)


def planned_allowances(design: Design) -> list[Allowance]:
    """Each cohort's allowance, if all come as planned."""
    sizes = design.planned_cohorts
    shares = _guarded_shares(design.balance, design.width, design.share, sizes)
    return [_cut(s, size, design.share) for s, size in zip(shares, sizes, strict=True)]


def requested_shares(balance: Balance, width: int, sizes: Sequence[int]) -> list[int]:
    """The budget split over cohorts of these sizes, before any guard."""
    if not isinstance(balance.schedule, str):
        return list(balance.schedule)
    if balance.schedule == "uniform":
        early = [balance.budget // len(sizes)] * (len(sizes) - 1)
    else:
        early = [math.floor(s + 0.5) for s in _optimal(balance.budget, width, sizes)[:-1]]
    return [*early, max(1, balance.budget - sum(early))]


def keeps_allocations(
    shares: Sequence[int], sizes: Sequence[int], share: Fraction, least: int
) -> bool:
    """Whether the product of max(1.5, A_k/s_k) reaches `least`."""
    product = Fraction(1)
    for s, size in zip(shares, sizes, strict=True):
        acceptable = Fraction(possible_allocations(size, share), _cut(s, size, share).budget)
        product *= max(Fraction(3, 2), acceptable)
        if product >= least:
            return True
    return False


@lru_cache(maxsize=1024)
def possible_allocations(size: int, share: Fraction) -> int:
    """A_k: the ways to allocate a cohort, over both counts when ω·n is not whole."""
    counts = {math.floor(share * size), math.ceil(share * size)}
    return sum(math.comb(size, count) for count in counts)


def problems(design: Design) -> Iterator[str]:
    """Why this design's budget cannot be used, if it cannot."""
    balance, sizes = design.balance, design.planned_cohorts
    if isinstance(balance.schedule, str):
        if balance.budget < 2 * len(sizes):
            yield f"balance.budget: must be at least {2 * len(sizes)}, two for each planned cohort"
    elif len(balance.schedule) != len(sizes):
        yield f"balance.schedule: list one budget for each of the {len(sizes)} planned cohorts"
    elif max(balance.schedule) > 1 and not keeps_allocations(
        balance.schedule, sizes, design.share, balance.min_allocations
    ):
        yield (
            f"balance.schedule: leaves fewer than min_allocations = {balance.min_allocations} "
            "possible allocations, too few for the test to find an effect. Lower the budgets"
        )


def _cut(budget: int, size: int, share: Fraction) -> Allowance:
    """A small cohort that may look at most of its allocations would always pick the same one."""
    cap = min(CAP_PER_BUDGET * budget, max(2, possible_allocations(size, share) // 4))
    return Allowance(min(budget, cap), cap)


@lru_cache(maxsize=64)
def _guarded_shares(
    balance: Balance, width: int, share: Fraction, sizes: tuple[int, ...]
) -> tuple[int, ...]:
    """The split, scaled down as little as keeps `min_allocations` possible."""
    shares = requested_shares(balance, width, sizes)
    largest = max(shares)

    def scaled(top: int) -> list[int]:
        return [max(1, s * top // largest) for s in shares]

    def falls_short(top: int) -> bool:
        return not keeps_allocations(scaled(top), sizes, share, balance.min_allocations)

    if not falls_short(largest):
        return tuple(shares)
    return tuple(scaled(bisect_left(range(1, largest + 1), True, key=falls_short)))


def _optimal(total: int, width: int, sizes: Sequence[int]) -> Floats:
    """Proposition 2 of Zhou et al.: s_{k-1} = (C_p·n_{k-1}·s_k / (p·n_k)) ^ (p / (p + 2)).

    On the log scale each s_k is a line in s_K, which bisection then fits to the total.
    """
    floor = max(1, min(10, total // (2 * len(sizes))))
    power = width / (width + 2)
    log_constant = math.log(2 / (width + 2)) + 2 / width * math.lgamma(width / 2 + 1)
    intercepts, slopes = np.zeros(len(sizes)), np.ones(len(sizes))
    for k in range(len(sizes) - 1, 0, -1):
        step = log_constant + math.log(sizes[k - 1] / sizes[k])
        intercepts[k - 1] = power * (intercepts[k] + step)
        slopes[k - 1] = power * slopes[k]

    def shares(log_last: float) -> Floats:
        return np.maximum(floor, np.exp(intercepts + slopes * log_last))

    low, high = -50.0, math.log(total)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if shares(middle).sum() < total else (low, middle)
    return shares(high)
