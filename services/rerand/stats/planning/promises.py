"""What a design promises before anyone is enrolled, and what its author should know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from scipy.special import chndtr

from rerand.stats.allocation import budgets, thresholds
from rerand.stats.design import Design

_FEW_COLUMNS = 8


@dataclass(frozen=True)
class Plan:
    budgets: list[int]
    """s_k for each planned cohort, after the guards for small cohorts and small trials."""
    caps: list[int]
    expected_distance: float | None
    """E(M_K), for large cohorts, where Lemma 1 gives it. Without balancing it is p."""
    warnings: list[str]


@lru_cache(maxsize=64)
def plan(design: Design) -> Plan:
    """How the budget is split if the cohorts come as planned, and the balance that it buys."""
    allowances = budgets.planned_allowances(design)
    shares = [allowance.budget for allowance in allowances]
    return Plan(
        budgets=shares,
        caps=[allowance.cap for allowance in allowances],
        expected_distance=expected_for(design, design.planned_cohorts, shares),
        warnings=list(_warnings(design, shares)),
    )


def expected_for(design: Design, sizes: Sequence[int], shares: Sequence[int]) -> float | None:
    """None for the designs that only a simulation can tell about."""
    balance = design.balance
    whitened = design.is_mahalanobis or balance.distance == "per-cohort"
    if balance.method not in ("rerandomization", "complete") or not whitened:
        return None
    return expected_distance(design.width, sizes, shares)


def expected_distance(width: int, sizes: Sequence[int], shares: Sequence[int]) -> float:
    """E(M_K) under Lemma 1 of Zhou et al., with each M_{k-1} taken at its own mean.

    For X ~ χ²_r(λ), E(X; X < q) = r·F_{r+2}(q) + λ·F_{r+4}(q). E(M_k) is close to linear in
    M_{k-1} (their Lemma 3), so little is lost by passing on only the mean.
    """
    distance, enrolled = 0.0, 0
    for size, budget in zip(sizes, shares, strict=True):
        total = enrolled + size
        rank, shift = min(width, total - 1), enrolled / size * distance
        if rank in (0, total - 1):
            distance = rank
        elif budget == 1:
            distance = size / total * (rank + shift)
        else:
            cut = (
                float(thresholds.lemma_1(rank, size, enrolled, [distance], budget)[0])
                * total
                / size
            )
            below = rank * chndtr(cut, rank + 2, shift) + shift * chndtr(cut, rank + 4, shift)
            distance = float(size / total * budget * below)
        enrolled = total
    return distance


def closing_warnings(design: Design, sizes: Sequence[int], shares: Sequence[int]) -> list[str]:
    """The balance lost by closing before the last planned cohort, which has most of the budget."""
    planned = len(design.planned_cohorts)
    if not 0 < len(sizes) < planned or not design.has_budget:
        return []
    lost = ""
    if (expected := expected_for(design, sizes, shares)) is not None:
        lost = (
            f"Its expected imbalance M is about {expected:.3g}, against "
            f"{plan(design).expected_distance:.3g} as planned and "
            f"{design.width} with no balancing. "
        )
    return [
        f"The trial closed early, after {len(sizes)} of {planned} planned cohorts, with "
        f"{sum(shares):,} of its {sum(plan(design).budgets):,} budgeted draws. {lost}"
        "The test stays valid."
    ]


def _warnings(design: Design, shares: list[int]) -> Iterator[str]:
    balance, sizes = design.balance, design.planned_cohorts
    requested = budgets.requested_shares(design, sizes) if design.has_budget else []
    if sum(shares) < sum(requested):
        by_guard = not budgets.keeps_allocations(design, requested, sizes)
        purpose = (
            f"to keep about {balance.min_allocations:,} allocations possible (min_allocations), "
            "or the test could not find an effect"
            if by_guard
            else "because small cohorts must stay unpredictable"
        )
        yield f"The budget is lowered from {sum(requested):,} to {sum(shares):,} draws, {purpose}."
    if not budgets.keeps_allocations(design, shares, sizes):
        yield (
            f"{'Even with no balancing, this' if max(shares) == 1 else 'This'} trial has fewer "
            f"than {balance.min_allocations:,} possible allocations, so its test has little power."
        )
    if design.width >= sum(sizes) - 1:
        yield (
            f"With {design.width} coded covariates and {sum(sizes)} subjects, every allocation is "
            "equally unbalanced, so nothing is balanced. Use fewer covariates."
        )
    few = all(c.levels for c in design.balanced) and 0 < design.width <= _FEW_COLUMNS
    if few and design.has_threshold:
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
