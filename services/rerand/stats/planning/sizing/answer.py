"""A formula's whole answer: the trial, what other designs would need, and what to beware of."""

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
        expected_distance=assumed.covariates * balance.law.variance if assumed.covariates else None,
        rivals=[_rival(*rival, n, subjects, power) for rival in rivals(assumed).items()],
        adjusted_rivals=[
            _rival(name, rival, n, subjects, power)
            for name, rival in adjusted_rivals(assumed, n).items()
        ],
        reference=_reference(assumed, n),
        warnings=list(cautions(assumed, n, subjects)),
        assumptions=assumed,
    )
    sizing.comparison = _comparison(sizing)
    return sizing


def analysis_of(assumed: Assumptions) -> Analysis:
    return "adjusted" if assumed.test == "adjusted" else "unadjusted"


def rivals(assumed: Assumptions) -> dict[str, Assumptions]:
    """The designs to compare with, by name."""
    found = {}
    if assumed.balanced or assumed.strata_r2 or assumed.pair_correlation:
        found[COMPLETE] = assumed.completely_randomized()
    if assumed.sequential and len(cohort_sizes(assumed, 10**6)) > 1:
        found[ONE_TIME] = assumed.in_one_cohort()
    return found


def adjusted_rivals(assumed: Assumptions, n: float) -> dict[str, Assumptions]:
    """The plan and complete randomization with the adjusted test, where that tells more."""
    if assumed.test == "adjusted" or COMPLETE not in rivals(assumed) or not _explained(assumed):
        return {}
    if assumed.event_rate:  # no adjusted test covers a time to event
        return {}
    adjusted = assumed.but(test="adjusted", variance="neyman")
    if n < Formula(adjusted, balancing(adjusted, n).law).fewest:
        return {}
    return {THIS_DESIGN: adjusted, COMPLETE: adjusted.completely_randomized()}


def _explained(assumed: Assumptions) -> float:
    return assumed.r2 + assumed.strata_r2 + assumed.pair_correlation


def _comparison(sizing: Sizing) -> str | None:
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
    fair = (
        "A trial without this design would adjust for its covariates. Complete randomization "
        f"then needs {complete:,} {units} for this power, against {sizing.subjects:,} as planned."
    )
    planned = sizing.adjusted_size(THIS_DESIGN)
    if planned is not None and planned < sizing.subjects:
        return (
            f"{fair} The planned test does not adjust. With the outcome's statistic set to "
            f'"adjusted", this design needs {planned:,}.'
        )
    return fair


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
    return Rival(
        name=name,
        analysis=analysis_of(rival),
        power=power_at(rival, n),
        subjects=needed,
        saved=saved,
    )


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
