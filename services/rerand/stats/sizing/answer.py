"""A formula's whole answer: the trial, what other designs would need, and what to beware of."""

import math
from typing import Literal

from pydantic import BaseModel, Field

from rerand.faults import InputError
from rerand.stats.sizing.assumptions import Assumptions, checked_n, checked_power
from rerand.stats.sizing.cautions import cautions
from rerand.stats.sizing.expectation import refusal
from rerand.stats.sizing.reference_loss import (
    recommended_replicates,
    reference_power,
    usual_correlation,
)
from rerand.stats.sizing.sequential import balancing, cohort_sizes
from rerand.stats.sizing.solving import effect_for, power_at, size_for


class Rival(BaseModel):
    name: str
    power: float = Field(description="With the same subjects")
    subjects: int | None = Field(description="For the same power")
    saved: int | None = Field(description="Subjects that the planned design saves against it")


class ReferenceAdvice(BaseModel):
    recommended_replicates: int
    correlation: float = Field(description="As given, or else as usual for this size")
    lost_to_correlation: float = Field(description="Power, however many runs there are")
    lost_to_size: float = Field(description="Power, at the given B or else the recommended one")


class Sizing(BaseModel):
    solved: Literal["n", "power", "effect"]
    n: float = Field(description="Subjects to enroll, or clusters, not rounded")
    subjects: int = Field(description="Rounded up, so that each arm is whole")
    arms: tuple[int, int]
    patients: int | None = Field(description="In all clusters together")
    power: float
    effect: float
    cohorts: list[int]
    budgets: list[int]
    expected_distance: float | None = Field(description="E(M_K)")
    rivals: list[Rival]
    reference: ReferenceAdvice
    warnings: list[str]
    assumptions: Assumptions


def size_trial(assumed: Assumptions, n: float | None = None, power: float | None = None) -> Sizing:
    """With no power, find that. With a power, find the size, or the effect if none is assumed."""
    solved: Literal["n", "power", "effect"]
    if power is None:
        solved, n = "power", checked_n(assumed, n)
        power = power_at(assumed, n)
    elif assumed.effect is None:
        solved, n, power = "effect", checked_n(assumed, n), checked_power(assumed, power)
        assumed = assumed.but(effect=effect_for(assumed, n, power))
    elif n is None:
        solved, power = "n", checked_power(assumed, power)
        n = size_for(assumed, power)
    else:
        raise refusal("power", "Give two of n, power and effect, and the third is found")
    arms = _arms(assumed, n, round_up=solved == "n")
    subjects, balance = sum(arms), balancing(assumed, sum(arms))
    return Sizing(
        solved=solved,
        n=n,
        subjects=subjects,
        arms=arms,
        patients=math.ceil(subjects * assumed.cluster_size) if assumed.cluster_size else None,
        power=power,
        effect=assumed.effect or 0,
        cohorts=list(balance.sizes),
        budgets=list(balance.budgets),
        expected_distance=assumed.covariates * balance.law.variance if assumed.covariates else None,
        rivals=[_rival(*rival, n, subjects, power) for rival in rivals(assumed).items()],
        reference=_reference(assumed, n),
        warnings=list(cautions(assumed, n, subjects)),
        assumptions=assumed,
    )


def rivals(assumed: Assumptions) -> dict[str, Assumptions]:
    """The designs to compare with, by name."""
    found = {}
    if assumed.balanced or assumed.strata_r2 or assumed.pair_correlation:
        found["Complete randomization"] = assumed.completely_randomized()
    if assumed.sequential and len(cohort_sizes(assumed, 10**6)) > 1:
        found["One-time rerandomization"] = assumed.in_one_cohort()
    return found


def subjects_for(assumed: Assumptions, power: float) -> int | None:
    """In whole arms. None where no size has this power, or every size does."""
    if not assumed.alpha * (1 + 1e-6) < power < 1 - 1e-9:
        return None
    try:
        return sum(_arms(assumed, size_for(assumed, power), round_up=True))
    except InputError:
        return None


def _arms(assumed: Assumptions, n: float, *, round_up: bool) -> tuple[int, int]:
    if round_up:
        first, second = (math.ceil(n * s - 1e-9) for s in (assumed.share, 1 - assumed.share))
        return max(2, first), max(2, second)
    first = round(n * assumed.share)
    return first, math.ceil(n) - first


def _rival(name: str, rival: Assumptions, n: float, subjects: int, power: float) -> Rival:
    needed = subjects_for(rival, power)
    saved = None if needed is None else needed - subjects
    return Rival(name=name, power=power_at(rival, n), subjects=needed, saved=saved)


def _reference(assumed: Assumptions, n: float) -> ReferenceAdvice:
    ideal, tail = power_at(assumed.but(replicates=None, correlation=0), n), assumed.tail
    free = n / 2 if assumed.pair_correlation else n - 1 - assumed.covariates * assumed.balanced
    correlation = assumed.correlation or usual_correlation(free)
    recommended = recommended_replicates(ideal, tail, correlation)
    endless = reference_power(ideal, tail, None, correlation)
    finite = reference_power(ideal, tail, assumed.replicates or recommended, correlation)
    return ReferenceAdvice(
        recommended_replicates=recommended,
        correlation=correlation,
        lost_to_correlation=max(0, ideal - endless),
        lost_to_size=max(0, endless - finite),
    )
