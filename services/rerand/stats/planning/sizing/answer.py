"""A formula's full answer: the trial, what other designs would need, and what to beware of."""

import math
from typing import Literal

from pydantic import BaseModel, Field

from rerand.faults import InputError
from rerand.stats.planning.sizing.assumptions import Assumptions, checked_n, checked_power
from rerand.stats.planning.sizing.cautions import cautions
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.reference_loss import (
    recommended_replicates,
    reference_power,
    usual_correlation,
)
from rerand.stats.planning.sizing.sequential import balancing, cohort_sizes
from rerand.stats.planning.sizing.solving import effect_for, power_at, size_for

THIS_DESIGN = "This design"
COMPLETE = "Complete randomization"
ONE_TIME = "One-time rerandomization"
Analysis = Literal["adjusted", "unadjusted"]


class Rival(BaseModel):
    name: str
    analysis: Analysis = Field(
        "unadjusted", description="Whether its test adjusts for the covariates"
    )
    power: float = Field(description="With the same subjects")
    subjects: int | None = Field(description="For the same power")
    saved: int | None = Field(
        description="Its subjects less the plan's. Against an unadjusted analysis, which a trial "
        "with known covariates would not use, this overstates what the design gains"
    )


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
    rivals: list[Rival] = Field(description="Other designs, with the planned test")
    adjusted_rivals: list[Rival] = Field(
        [],
        description="If the planned test does not adjust for the covariates: the planned design "
        "and complete randomization, each with the adjusted test. They are the fair comparison",
    )
    comparison: str | None = Field(None, description="What the rivals' figures mean, in words")
    reference: ReferenceAdvice
    warnings: list[str]
    assumptions: Assumptions

    def adjusted_size(self, name: str) -> int | None:
        """The subjects that the design of this name needs with the adjusted test, if known."""
        for rival in [*self.adjusted_rivals, *self.rivals]:
            if rival.name == name and rival.analysis == "adjusted":
                return rival.subjects
        return None


def size_trial(assumed: Assumptions, n: float | None = None, power: float | None = None) -> Sizing:
    """With no power, find that. With a power, find the size, or the effect if none is assumed."""
    solved: Literal["n", "power", "effect"]
    if power is None:
        solved = "power"
        n = checked_n(assumed, n)
        power = power_at(assumed, n)
    elif assumed.effect is None:
        solved = "effect"
        n = checked_n(assumed, n)
        power = checked_power(assumed, power)
        assumed = assumed.but(effect=effect_for(assumed, n, power))
    elif n is None:
        solved = "n"
        power = checked_power(assumed, power)
        n = size_for(assumed, power)
    else:
        raise refusal("power", "Give two of n, power and effect, and the third is found")

    arms = _arms_rounded_up(assumed, n) if solved == "n" else _arms_of(assumed, n)
    subjects = sum(arms)
    balance = balancing(assumed, subjects)
    expected_distance = None
    if assumed.covariates:
        expected_distance = assumed.covariates * balance.imbalance.variance

    sizing = Sizing(
        solved=solved,
        n=n,
        subjects=subjects,
        arms=arms,
        patients=math.ceil(subjects * assumed.cluster_size) if assumed.cluster_size else None,
        power=power,
        effect=assumed.effect or 0,
        cohorts=list(balance.sizes),
        budgets=list(balance.budgets),
        expected_distance=expected_distance,
        rivals=_compared(rivals(assumed), n, subjects, power),
        adjusted_rivals=_compared(adjusted_rivals(assumed, n), n, subjects, power),
        reference=_reference_advice(assumed, n),
        warnings=list(cautions(assumed, n, subjects)),
        assumptions=assumed,
    )
    sizing.comparison = _comparison(sizing)
    return sizing


def analysis_of(assumed: Assumptions) -> Analysis:
    return "adjusted" if assumed.test == "adjusted" else "unadjusted"


def rivals(assumed: Assumptions) -> dict[str, Assumptions]:
    """The designs to compare with, by name."""
    designs = {}
    if assumed.balanced or assumed.strata_r2 or assumed.pair_correlation:
        designs[COMPLETE] = assumed.completely_randomized()
    if assumed.sequential and len(cohort_sizes(assumed, 10**6)) > 1:
        designs[ONE_TIME] = assumed.in_one_cohort()
    return designs


def adjusted_rivals(assumed: Assumptions, n: float) -> dict[str, Assumptions]:
    """The plan and complete randomization with the adjusted test, where that tells more."""
    if assumed.test == "adjusted" or COMPLETE not in rivals(assumed) or not _explained(assumed):
        return {}
    if assumed.event_rate:  # No adjusted test covers a time to event.
        return {}
    adjusted = assumed.but(test="adjusted", variance="neyman")
    if n < Formula.of(adjusted, n).fewest:
        return {}
    return {THIS_DESIGN: adjusted, COMPLETE: adjusted.completely_randomized()}


def _explained(assumed: Assumptions) -> float:
    """The share of the outcome's variance that covariates, strata and pairs explain."""
    return assumed.r2 + assumed.strata_r2 + assumed.pair_correlation


def _comparison(sizing: Sizing) -> str | None:
    """What the rivals' figures mean, in words."""
    if not sizing.rivals or not _explained(sizing.assumptions):
        return None
    complete = sizing.adjusted_size(COMPLETE)
    if complete is None:
        if sizing.assumptions.test == "adjusted":
            return None
        return (
            "The unadjusted figures overstate what the design gains. A trial without it would "
            "adjust for the covariates, and so win back much of the difference."
        )
    units = "clusters" if sizing.patients else "subjects"
    complete_needs = (
        "A trial without this design would adjust for its covariates. Complete randomization "
        f"then needs {complete:,} {units} for this power, against {sizing.subjects:,} as planned."
    )
    planned = sizing.adjusted_size(THIS_DESIGN)
    if planned is not None and planned < sizing.subjects:
        return (
            f"{complete_needs} The planned test does not adjust. With the outcome's statistic "
            f'set to "adjusted", this design needs {planned:,}.'
        )
    return complete_needs


def subjects_for(assumed: Assumptions, power: float) -> int | None:
    """The size for this power, with each arm rounded up. None if no size has it, or all do."""
    if not assumed.alpha * (1 + 1e-6) < power < 1 - 1e-9:
        return None
    try:
        return sum(_arms_rounded_up(assumed, size_for(assumed, power)))
    except InputError:
        return None


def _arms_rounded_up(assumed: Assumptions, n: float) -> tuple[int, int]:
    """The smallest arms that each hold their share of n, and at least 2."""
    first = math.ceil(n * assumed.share - 1e-9)
    second = math.ceil(n * (1 - assumed.share) - 1e-9)
    return max(2, first), max(2, second)


def _arms_of(assumed: Assumptions, n: float) -> tuple[int, int]:
    """A given total, split as nearly in the ratio as can be."""
    first = round(n * assumed.share)
    return first, math.ceil(n) - first


def _compared(
    designs: dict[str, Assumptions], n: float, subjects: int, power: float
) -> list[Rival]:
    """Each design's power at the plan's size, and its size for the plan's power."""
    compared = []
    for name, design in designs.items():
        needed = subjects_for(design, power)
        rival = Rival(
            name=name,
            analysis=analysis_of(design),
            power=power_at(design, n),
            subjects=needed,
            saved=None if needed is None else needed - subjects,
        )
        compared.append(rival)
    return compared


def _free_directions(assumed: Assumptions, n: float) -> float:
    """The number of directions in which the design lets an allocation vary."""
    if assumed.pair_correlation:
        return n / 2
    if assumed.balanced:
        return n - 1 - assumed.covariates
    return n - 1


def _reference_advice(assumed: Assumptions, n: float) -> ReferenceAdvice:
    ideal = power_at(assumed.but(replicates=None, correlation=0), n)
    tail = assumed.tail
    correlation = assumed.correlation or usual_correlation(_free_directions(assumed, n))
    recommended = recommended_replicates(ideal, tail, correlation)
    endless = reference_power(ideal, tail, None, correlation)
    finite = reference_power(ideal, tail, assumed.replicates or recommended, correlation)
    return ReferenceAdvice(
        recommended_replicates=recommended,
        correlation=correlation,
        lost_to_correlation=max(0, ideal - endless),
        lost_to_size=max(0, endless - finite),
    )
