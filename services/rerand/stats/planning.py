"""What a design promises before anyone is enrolled, and what its author should know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from scipy.special import chndtr

from rerand.stats import budgets, rules
from rerand.stats.design import Design

_FEW_COLUMNS = 8


@dataclass(frozen=True)
class Plan:
    budgets: list[int]
    """s_k for each planned cohort, after the guards for small cohorts and small trials."""
    caps: list[int]
    expected_distance: float
    """E(M_K), for large cohorts. Without balancing it is the number of coded covariates."""
    warnings: list[str]


@lru_cache(maxsize=64)
def plan(design: Design) -> Plan:
    """How the budget is split if the cohorts come as planned, and the balance that it buys."""
    allowances = budgets.planned_allowances(design)
    shares = [allowance.budget for allowance in allowances]
    return Plan(
        budgets=shares,
        caps=[allowance.cap for allowance in allowances],
        expected_distance=expected_distance(design.width, design.planned_cohorts, shares),
        warnings=list(_warnings(design, shares)),
    )


def expected_distance(width: int, sizes: Sequence[int], shares: Sequence[int]) -> float:
    """E(M_K) under Lemma 1 of Zhou et al., with each M_{k-1} taken at its own mean.

    For X ~ χ²_r(λ), E(X; X < q) = r·F_{r+2}(q) + λ·F_{r+4}(q). E(M_k) is close to linear in
    M_{k-1} (their Lemma 3), so little is lost by passing on only the mean.
    """
    distance, enrolled = 0.0, 0
    for size, budget in zip(sizes, shares, strict=True):
        total = enrolled + size
        rank, shift = min(width, total - 1), enrolled / size * distance
        cut = float(rules.threshold(rank, size, enrolled, distance, budget)) * total / size
        if rank == total - 1:
            distance = rank
        elif budget == 1:
            distance = size / total * (rank + shift)
        else:
            below = rank * chndtr(cut, rank + 2, shift) + shift * chndtr(cut, rank + 4, shift)
            distance = float(size / total * budget * below)
        enrolled = total
    return distance


def closing_warnings(design: Design, sizes: Sequence[int], shares: Sequence[int]) -> list[str]:
    """The balance lost by closing before the last planned cohort, which has most of the budget."""
    planned = len(design.planned_cohorts)
    if not 0 < len(sizes) < planned:
        return []
    return [
        f"The trial closed early, after {len(sizes)} of {planned} planned cohorts, with "
        f"{sum(shares):,} of its {sum(plan(design).budgets):,} budgeted draws. Its expected "
        f"imbalance M is about {expected_distance(design.width, sizes, shares):.3g}, against "
        f"{plan(design).expected_distance:.3g} as planned and {design.width} with no balancing. "
        "The test stays valid."
    ]


def _warnings(design: Design, shares: list[int]) -> Iterator[str]:
    balance, sizes = design.balance, design.planned_cohorts
    requested = budgets.requested_shares(balance, design.width, sizes)
    if sum(shares) < sum(requested):
        by_guard = not budgets.keeps_allocations(
            requested, sizes, design.share, balance.min_allocations
        )
        purpose = (
            f"to keep about {balance.min_allocations:,} allocations possible (min_allocations), "
            "or the test could not find an effect"
            if by_guard
            else "because small cohorts must stay unpredictable"
        )
        yield f"The budget is lowered from {sum(requested):,} to {sum(shares):,} draws, {purpose}."
    if not budgets.keeps_allocations(shares, sizes, design.share, balance.min_allocations):
        yield (
            f"Even with no balancing, this trial has fewer than {balance.min_allocations:,} "
            "possible allocations, so its test has little power."
        )
    if design.width >= sum(sizes) - 1:
        yield (
            f"With {design.width} coded covariates and {sum(sizes)} subjects, every allocation is "
            "equally unbalanced, so nothing is balanced. Use fewer covariates."
        )
    if all(c.type == "categorical" for c in design.covariates) and design.width <= _FEW_COLUMNS:
        yield (
            "With only a few categorical covariates, the threshold may be out of reach, so that "
            "every cohort draws up to its cap. That is valid but wasteful: strata suit such "
            "covariates better."
        )
    if design.share != Fraction(1, 2):
        yield (
            "With unequal arms, a subject's chance of each arm varies with the covariates, more "
            "so in small cohorts, and the difference in means can be slightly biased. The test "
            "of no effect in anyone stays exact."
        )
