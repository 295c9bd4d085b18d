"""A formula's full answer: the trial, what other designs would need, and what to beware of."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Literal

from pydantic import BaseModel, Field

from rerand.stats.planning.sizing.arm_cautions import arm_cautions
from rerand.stats.planning.sizing.arm_powers import ArmPowers, arm_powers
from rerand.stats.planning.sizing.assumptions import Assumptions, checked_n, checked_power
from rerand.stats.planning.sizing.cautions import cautions
from rerand.stats.planning.sizing.expectation import refusal, unless_none
from rerand.stats.planning.sizing.gains import about_adjusting, about_best_rival
from rerand.stats.planning.sizing.reference_loss import (
    recommended_replicates,
    reference_power,
    usual_correlation,
)
from rerand.stats.planning.sizing.rivals import (
    PLANNED,
    Rival,
    adjusted_rivals,
    by_formula,
    expected_distance,
    rivals,
)
from rerand.stats.planning.sizing.sequential import balancing
from rerand.stats.planning.sizing.solving import arms_rounded_up, effect_for, power_at, size_for

Solved = Literal["n", "power", "effect"]


class ReferenceAdvice(BaseModel):
    recommended_replicates: int
    correlation: float = Field(description="As given, or else as usual for this size")
    lost_to_correlation: float = Field(description="Power, however many runs there are")
    lost_to_size: float = Field(description="Power, at the given B or else the recommended one")


class FormulaValues(BaseModel):
    """What `rerand.stats` gives for the same arguments, with none of the planner's corrections."""

    test: str
    n: float
    subjects: int
    power: float
    effect: float


class SimulationCheck(BaseModel):
    trials: int = Field(description="Simulated, of the planned design")
    on_pilot: bool = Field(description="False if the covariates are synthetic")
    power: float = Field(description="Simulated, with the plan's subjects and effect")
    error: float = Field(description="Its standard error")
    uncorrected_power: float = Field(description="The t-based formula's, with the same")
    corrected: bool = Field(description="Whether the two differ enough for the plan to follow it")


class Sizing(BaseModel):
    solved: Solved
    n: float = Field(description="Subjects to enroll, or clusters, not rounded")
    subjects: int = Field(description="Rounded up, so that each arm is whole")
    arms: tuple[int, ...] = Field(description="The subjects in each")
    patients: int | None = Field(description="In all clusters together")
    power: float
    effect: float = Field(description="Of several that were listed, the largest")
    many_arms: ArmPowers | None = unless_none("With more than two arms: every power")
    cohorts: list[int]
    budgets: list[int]
    expected_distance: float | None = Field(description="E(M_K)")
    planned: Rival = Field(description="The plan's own row of the comparison")
    rivals: list[Rival] = Field(
        description="Complete randomization, stratified blocks and minimization, each with its "
        "best adjusted test, and one-time rerandomization with the planned test. Against the "
        "large-sample test, complete randomization has that test too"
    )
    adjusted_rivals: list[Rival] = Field(
        [],
        description="If the planned test does not adjust for the covariates: the planned design "
        "and complete randomization, each with an adjusted test",
    )
    remedies: list[Rival] = Field([], description="Changes to the plan, if they were simulated")
    comparison: str | None = Field(None, description="What the rivals' figures mean, in words")
    simulation: SimulationCheck | None = Field(None, description="If the power was simulated")
    basis: str | None = Field(None, description="How the figures were found, in words")
    formula: FormulaValues | None = None
    reference: ReferenceAdvice
    warnings: list[str]
    assumptions: Assumptions

    def adjusted_size(self, name: str) -> int | None:
        """The subjects that the design of this name needs with an adjusted test, if known."""
        for rival in [*self.adjusted_rivals, *self.rivals]:
            if rival.name == name and rival.analysis == "adjusted":
                return rival.subjects
        return None

    def rows(self) -> list[Rival]:
        """The comparison as a table, with the plan first. It is empty if there are no rivals."""
        if not self.rivals:
            return []
        rows = {}
        for row in (self.planned, *self.adjusted_rivals, *self.rivals, *self.remedies):
            # A formula's figure would flatter a design beside simulated ones.
            if row.power_error is not None or not self.simulation:
                rows[row.name, row.analysis] = row
        return list(rows.values())

    def comparison_in_parts(self) -> list[str]:
        """What the table means, with one point to each part."""
        rows = self.rows()
        return [*about_adjusting(rows, self.assumptions), *about_best_rival(rows, self.assumptions)]


@dataclass(frozen=True)
class Solution:
    """A size, a power and an effect that agree. The assumptions hold the effect and the test."""

    solved: Solved
    n: float
    arms: tuple[int, ...]
    power: float
    assumed: Assumptions

    @property
    def subjects(self) -> int:
        return sum(self.arms)


def solve(assumed: Assumptions, n: float | None = None, power: float | None = None) -> Solution:
    """With no power, find that. With a power, find the size, or the effect if none is assumed."""
    solved: Solved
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

    arms = arms_rounded_up(assumed, n) if solved == "n" else _arms_of(assumed, n)
    return Solution(solved, n, arms, power, assumed.at_size(sum(arms)))


def size_trial(assumed: Assumptions, n: float | None = None, power: float | None = None) -> Sizing:
    """The full answer to the question that `solve` takes."""
    return describe(solve(assumed, n, power))


def describe(solution: Solution, *, simulated: bool = False) -> Sizing:
    """A solution with its rivals, by formula. One that was simulated needs fewer warnings."""
    assumed = solution.assumed
    n = solution.n
    subjects = solution.subjects
    balance = balancing(assumed, subjects)

    def rows(designs: dict[str, Assumptions]) -> list[Rival]:
        return [
            by_formula(name, design, n, subjects, solution.power)
            for name, design in designs.items()
        ]

    (planned,) = rows({PLANNED: assumed})
    sizing = Sizing(
        solved=solution.solved,
        n=n,
        subjects=subjects,
        arms=solution.arms,
        patients=math.ceil(subjects * assumed.cluster_size) if assumed.cluster_size else None,
        power=solution.power,
        effect=assumed.effect or 0,
        cohorts=list(balance.sizes),
        budgets=list(balance.budgets),
        expected_distance=expected_distance(assumed, solution.subjects),
        planned=planned,
        rivals=rows(rivals(assumed, n)),
        adjusted_rivals=rows(adjusted_rivals(assumed, n)),
        reference=_reference_advice(assumed, n),
        warnings=list(cautions(assumed, n, subjects, simulated=simulated)),
        assumptions=assumed,
    )
    if assumed.has_many_arms:
        sizing.many_arms = arm_powers(assumed, n, solution.arms)
        sizing.warnings += arm_cautions(assumed, sizing.many_arms, simulated=simulated)
    sizing.comparison = " ".join(sizing.comparison_in_parts()) or None
    return sizing


def _arms_of(assumed: Assumptions, n: float) -> tuple[int, ...]:
    """A given total, split as nearly in the ratio as can be."""
    edges = [round(n * share) for share in accumulate(assumed.shares[:-1])]
    return tuple(end - start for start, end in pairwise([0, *edges, math.ceil(n)]))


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
