"""How many draws each cohort gets: s_k and the cap c_k (docs/algorithm.md §4).

They depend on the design and on the cohorts so far, never on an assignment, so every run of a
trial has the same ones. A cohort's *share* is its part of the trial's budget, before its cap.
"""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from rerand.stats.design import Design, blind_floor
from rerand.stats.design.allowances import ONE_DRAW, Allowance, capped, swap_allowance
from rerand.stats.design.guard import guard_for, keeps_allocations


@dataclass
class Budgets:
    """What the cohorts so far have had. The fields' names are keys of the saved running state."""

    sizes: list[int] = field(default_factory=list)
    ways: list[int] = field(default_factory=list)
    """A_j, each cohort's number of possible allocations."""
    used: list[int] = field(default_factory=list)
    """s_j, each cohort's budget."""
    plan: int = 0
    """A digest of the plan, the budget and any closures. It shows when an amendment changes one."""
    settled: int = 0
    """How many cohorts came before that amendment. What they left is split over the others."""

    def allow(self, design: Design, size: int, ways: int) -> Allowance:
        """The allowance of the next cohort, which has this size and this many allocations."""
        planned = design.planned_cohorts
        plan = _plan_digest(design)
        if plan != self.plan:
            self.plan = plan
            self.settled = min(len(self.sizes), len(planned) - 1)
        earlier = sum(self.sizes)
        self.sizes.append(size)
        self.ways.append(ways)

        # A cohort past the plan gets the last planned cohort's share.
        number = min(len(self.sizes), len(planned))
        sizes = (*self.sizes[:number], *planned[number:])
        shares = _guarded_shares(design, sizes, self.ways[:number], self.used[: self.settled])
        offered = capped(shares[number - 1], ways)
        allowance = method_allowance(design, offered, size, ways, earlier)
        self.used.append(allowance.budget)
        return allowance


def method_allowance(
    design: Design, offered: Allowance, size: int, ways: int, earlier: int
) -> Allowance:
    """What the design's method takes of the allowance that the budget offers a cohort.

    `earlier` is the number of subjects before the cohort.
    """
    offered = blind_floor.limit_draws(design, offered, size, ways, earlier)
    if design.has_threshold:
        return offered
    if design.method.takes_best:
        return Allowance(budget=offered.budget, cap=offered.budget)
    if design.method.swaps:
        return blind_floor.limit_swaps(design, swap_allowance(size, design.share, ways), size)
    return ONE_DRAW


def planned_allowances(design: Design, budgets: Budgets | None = None) -> list[Allowance]:
    """The allowance of each cohort still to come, if all come as planned."""
    budgets = budgets or Budgets()
    done = len(budgets.sizes)
    coming = design.planned_cohorts[done:]
    if not coming:
        return []

    plan_has_changed = budgets.plan != _plan_digest(design)
    settled = done if plan_has_changed else budgets.settled
    sizes = (*budgets.sizes, *coming)
    shares = _guarded_shares(design, sizes, budgets.ways, budgets.used[:settled])

    ways_by_size = {size: design.possible_allocations(size) for size in set(coming)}
    allowances = []
    earlier = sum(budgets.sizes)
    for share, size in zip(shares[done:], coming, strict=True):
        ways = ways_by_size[size]
        allowances.append(method_allowance(design, capped(share, ways), size, ways, earlier))
        earlier += size
    return allowances


def requested_shares(design: Design, sizes: Sequence[int], used: Sequence[int] = ()) -> list[int]:
    """The budget split over cohorts of these sizes, before the guard. The first keep `used`."""
    balance = design.balance
    if not isinstance(balance.schedule, str):
        return [*used, *balance.schedule[len(used) :]]

    open_sizes = tuple(sizes[len(used) :])
    total = max(2 * len(open_sizes), balance.budget - sum(used))
    if balance.schedule == "uniform":
        all_but_last = [total // len(open_sizes)] * (len(open_sizes) - 1)
    else:
        freedom = max(1, design.width * design.slot_freedom)
        all_but_last = _optimal_shares(total, freedom, open_sizes)[:-1]
    last = max(1, total - sum(all_but_last))
    return [*used, *all_but_last, last]


def _plan_digest(design: Design) -> int:
    plan: list[object] = [design.planned_cohorts, design.balance.budget, design.balance.schedule]
    # With no closed arm, the digest must stay the one that saved running states hold.
    if design.closed_arms:
        plan.append(design.open_arms)
    return _digest(*plan)


@lru_cache(maxsize=64)
def _digest(*values: object) -> int:
    digest = hashlib.sha256(repr(values).encode()).digest()
    return int.from_bytes(digest[:16])


def _guarded_shares(
    design: Design, sizes: Sequence[int], known_ways: Sequence[int], used: Sequence[int]
) -> list[int]:
    """The split, scaled down as little as keeps `min_allocations` possible."""
    if not design.has_budget:
        return [1] * len(sizes)
    shares = requested_shares(design, sizes, used)
    if keeps_allocations(design, shares, sizes, known_ways):
        return shares

    open_shares = shares[len(used) :]
    largest = max(open_shares)
    least = guard_for(design, sizes, known_ways).least_share

    def scaled(new_largest: int) -> list[int]:
        lowered = [max(min(least, share), share * new_largest // largest) for share in open_shares]
        return [*used, *lowered]

    def leaves_too_few(new_largest: int) -> bool:
        return not keeps_allocations(design, scaled(new_largest), sizes, known_ways)

    # The index of the first value that leaves too few is the last value that leaves enough.
    highest_allowed = bisect_left(range(1, largest + 1), True, key=leaves_too_few)
    return scaled(highest_allowed)


@lru_cache(maxsize=64)
def _optimal_shares(total: int, width: int, sizes: tuple[int, ...]) -> list[int]:
    """Proposition 2 of Zhou et al.: s_{k-1} = (C_p·n_{k-1}·s_k / (p·n_k)) ^ (p / (p + 2)).

    On the log scale each s_k is a line in s_K, which Newton's method then fits to the total.
    """
    least = max(1, min(10, total // (2 * len(sizes))))
    power = width / (width + 2)
    log_constant = math.log(2 / (width + 2)) + 2 / width * math.lgamma(width / 2 + 1)

    # From the last cohort back to the first.
    log_size_ratios = np.diff(np.log(sizes[::-1]))
    log_shares = [0.0]
    for step in (log_constant + log_size_ratios).tolist():
        log_shares.append(power * (log_shares[-1] + step))
    intercepts = np.array(log_shares)
    slopes = power ** np.arange(len(sizes))

    log_last = math.log(total)
    for _ in range(200):  # the sum is convex, so each step stays above the root
        shares = np.maximum(least, np.exp(intercepts + slopes * log_last))
        excess = shares.sum() - total
        if excess < 1e-13 * total:
            break
        derivative = (shares * slopes)[shares > least].sum()
        log_last -= excess / derivative
    rounded: list[int] = np.floor(shares[::-1] + 0.5).astype(int).tolist()
    return rounded
