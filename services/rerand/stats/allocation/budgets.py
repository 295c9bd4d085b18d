"""How many draws each cohort gets: s_k and the cap c_k.

They depend on the design and on the cohorts so far, never on an assignment, so every run of a
trial has the same ones.
"""

from __future__ import annotations

import hashlib
import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from rerand.stats.design.allowances import (
    Allowance,
    capped,
)

if TYPE_CHECKING:
    from rerand.stats.design import Design


@dataclass
class Budgets:
    """What the cohorts so far have had."""

    sizes: list[int] = field(default_factory=list)
    ways: list[int] = field(default_factory=list)
    """A_j"""
    used: list[int] = field(default_factory=list)
    """s_j"""
    plan: int = 0
    """Tells when an amendment has changed the plan or the budget."""
    settled: int = 0
    """The cohorts before that amendment. What they left is split over the others."""

    def allow(self, design: Design, size: int, ways: int) -> Allowance:
        """The allowance of the next cohort, which has this size and this many allocations."""
        planned, balance = design.planned_cohorts, design.balance
        if self.plan != (plan := _plan_number(planned, balance.budget, balance.schedule)):
            self.plan, self.settled = plan, min(len(self.sizes), len(planned) - 1)
        self.sizes.append(size)
        self.ways.append(ways)
        count = min(len(self.sizes), len(planned))
        shares = _guarded_shares(
            design,
            (*self.sizes[:count], *planned[count:]),
            self.ways[:count],
            self.used[: self.settled],
        )
        allowance = design.method.allow(design, capped(shares[count - 1], ways), size, ways)
        self.used.append(allowance.budget)
        return allowance


def planned_allowances(design: Design, budgets: Budgets | None = None) -> list[Allowance]:
    """The allowance of each cohort still to come, if all come as planned."""
    budgets, sizes = budgets or Budgets(), design.planned_cohorts
    if (done := len(budgets.sizes)) >= len(sizes):
        return []
    same = budgets.plan == _plan_number(sizes, design.balance.budget, design.balance.schedule)
    used = budgets.used[: budgets.settled if same else done]
    shares = _guarded_shares(design, (*budgets.sizes, *sizes[done:]), budgets.ways, used)
    ways = {size: design.method.ways(design, size) for size in set(sizes)}
    return [
        design.method.allow(design, capped(share, ways[size]), size, ways[size])
        for share, size in zip(shares[done:], sizes[done:], strict=True)
    ]


def requested_shares(design: Design, sizes: Sequence[int], used: Sequence[int] = ()) -> list[int]:
    """The budget split over cohorts of these sizes, before any guard. The first have had theirs."""
    balance = design.balance
    if not isinstance(balance.schedule, str):
        return [*used, *balance.schedule[len(used) :]]
    rest = tuple(sizes[len(used) :])
    total = max(2 * len(rest), balance.budget - sum(used))
    if balance.schedule == "uniform":
        early: Sequence[int] = [total // len(rest)] * (len(rest) - 1)
    else:
        early = _optimal(total, max(1, design.width), rest)[:-1]
    return [*used, *early, max(1, total - sum(early))]


def keeps_allocations(
    design: Design, shares: Sequence[int], sizes: Sequence[int], known: Sequence[int] = ()
) -> bool:
    """Whether the product of max(1.5, A_k/s_k) reaches `min_allocations`."""
    product = Fraction(1)
    for k, (share, size) in enumerate(zip(shares, sizes, strict=True)):
        ways = known[k] if k < len(known) else design.method.ways(design, size)
        product *= max(Fraction(3, 2), Fraction(ways, capped(share, ways).budget))
        if product >= design.balance.min_allocations:
            return True
    return False


def problems(design: Design) -> Iterator[str]:
    """Why this design's budget cannot be used, if it cannot."""
    balance, sizes = design.balance, design.planned_cohorts
    if not design.method.has_budget(design):
        return
    if isinstance(balance.schedule, str):
        if balance.budget < 2 * len(sizes):
            yield f"balance.budget: must be at least {2 * len(sizes)}, two for each planned cohort"
    elif len(balance.schedule) != len(sizes):
        yield f"balance.schedule: list one budget for each of the {len(sizes)} planned cohorts"
    elif max(balance.schedule) > 1 and not keeps_allocations(design, balance.schedule, sizes):
        yield (
            f"balance.schedule: leaves fewer than min_allocations = {balance.min_allocations} "
            "possible allocations, too few for the test to find an effect. Lower the budgets"
        )


@lru_cache(maxsize=64)
def _plan_number(*plan: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(plan).encode()).digest()[:16])


def _guarded_shares(
    design: Design, sizes: Sequence[int], known: Sequence[int], used: Sequence[int]
) -> list[int]:
    """The split, scaled down as little as keeps `min_allocations` possible."""
    if not design.method.has_budget(design):
        return [1] * len(sizes)
    shares = requested_shares(design, sizes, used)
    if keeps_allocations(design, shares, sizes, known):
        return shares
    largest = max(shares[len(used) :])

    def scaled(top: int) -> list[int]:
        return [*used, *(max(1, s * top // largest) for s in shares[len(used) :])]

    def falls_short(top: int) -> bool:
        return not keeps_allocations(design, scaled(top), sizes, known)

    return scaled(bisect_left(range(1, largest + 1), True, key=falls_short))


@lru_cache(maxsize=64)
def _optimal(total: int, width: int, sizes: tuple[int, ...]) -> list[int]:
    """Proposition 2 of Zhou et al.: s_{k-1} = (C_p·n_{k-1}·s_k / (p·n_k)) ^ (p / (p + 2)).

    On the log scale each s_k is a line in s_K, which Newton's method then fits to the total.
    """
    floor = max(1, min(10, total // (2 * len(sizes))))
    power = width / (width + 2)
    log_constant = math.log(2 / (width + 2)) + 2 / width * math.lgamma(width / 2 + 1)
    steps = (log_constant + np.diff(np.log(sizes[::-1]))).tolist()
    intercepts = np.array([*accumulate(steps, lambda a, step: power * (a + step), initial=0.0)])
    slopes = power ** np.arange(len(sizes))

    log_last = math.log(total)
    for _ in range(200):  # the sum is convex, so each step stays above the root
        shares = np.maximum(floor, np.exp(intercepts + slopes * log_last))
        if (excess := shares.sum() - total) < 1e-13 * total:
            break
        log_last -= excess / (shares * slopes)[shares > floor].sum()
    rounded: list[int] = np.floor(shares[::-1] + 0.5).astype(int).tolist()
    return rounded


def method_allowance(design: Design, offered: Allowance, size: int, ways: int) -> Allowance:
    return design.method.allow(design, offered, size, ways)
