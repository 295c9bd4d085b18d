"""The batches of a comparison, put together with their standard errors."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, Field
from scipy.special import chdtri, chndtrinc, ndtri

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.arm_figures import (
    SimulatedArm,
    SimulatedTests,
    simulated_arms,
    simulated_tests,
)
from rerand.stats.planning.forecasting.contest import Contest, ContestTally
from rerand.stats.planning.forecasting.estimates import Estimate, mean_of, rate_of
from rerand.stats.planning.forecasting.hypotheses import Hypotheses, power_in_words
from rerand.stats.planning.forecasting.remedies import usual_cohort_size
from rerand.stats.planning.forecasting.rivals import RIVALS
from rerand.stats.planning.forecasting.scenario import PLANNED, Study
from rerand.stats.planning.sizing.expectation import unless_none

_TELLING_POWERS = (0.2, 0.99)
"""Outside this range, two powers say too little about the subjects that each design needs."""


class ComparedDesign(BaseModel):
    name: str
    statistic: str | None = Field(description="A design's own, or the best for a rival")
    power: Estimate | None
    powers: list[Estimate] = Field(description="At each of the comparison's effects")
    shortfall: Estimate | None = Field(description="The planned design's power less this one's")
    subjects: Estimate | None = Field(
        description="How many this design needs for the planned one's power. It is extrapolated "
        "from the two powers, and left out if either is below 20% or above 99%"
    )
    mahalanobis: Estimate = Field(
        description="The mean final M between the arms, over the balanced covariates"
    )
    predictability: Estimate | None = Field(
        description="The share of arms that someone guesses who knows the past arms, the "
        "covariates and the method"
    )
    arms: list[SimulatedArm] | None = unless_none("With more than two slots")
    tests: SimulatedTests | None = unless_none("With more than two arms, and an effect")


class RivalComparison(BaseModel):
    subjects: int
    cohort_size: int = Field(description="That of the planned design's median subject")
    effects: list[float] = Field(description="The first is the one that `power` is for")
    trials: int = Field(description="For each design and effect")
    batches: int = Field(description="The sets of subjects, whose spread gives the errors")
    designs: list[ComparedDesign] = Field(description="The planned one comes first")
    remedies: list[ComparedDesign] = Field([], description="Changes that may gain more")
    verdict: list[str] = Field([], description="What the design gains, and what would gain more")
    power_of: str | None = unless_none("With more than two arms: which test each `power` is of")

    def named(self, name: str) -> ComparedDesign:
        return next(design for design in (*self.designs, *self.remedies) if design.name == name)

    @property
    def rivals(self) -> list[ComparedDesign]:
        return [design for design in self.designs if design.name in RIVALS]


def standings(contest: Contest, tallies: Sequence[ContestTally]) -> RivalComparison:
    """The comparison, from every batch's tally."""
    study = contest.study
    designs = [_compared(contest, name, tallies) for name in contest.names]
    if contest.effects and PLANNED in contest.names:
        planned = designs[contest.names.index(PLANNED)]
        for design in designs:
            if design is not planned:
                _set_against_planned(contest, tallies, design, planned)
    return RivalComparison(
        subjects=study.subjects,
        cohort_size=usual_cohort_size(study.sizes[PLANNED]),
        effects=list(contest.effects),
        trials=contest.trials,
        batches=len(tallies),
        designs=[design for design in designs if design.name not in contest.remedies],
        remedies=[design for design in designs if design.name in contest.remedies],
        power_of=power_in_words(study),
    )


def lead(contest: Contest, tallies: Sequence[ContestTally], first: str, second: str) -> Estimate:
    """One design's power less another's. They share each batch's subjects and noise."""
    differences = mean_of(_powers(first, tallies)[:, 0] - _powers(second, tallies)[:, 0])

    # Batches can agree by luck, but at least this share of the trials must have differed.
    least_variance = (abs(differences.value) + 1 / contest.trials) / contest.trials
    error = max(differences.error, math.sqrt(least_variance * max(0, 1 - abs(differences.value))))
    return Estimate(value=differences.value, error=error)


def _compared(contest: Contest, name: str, tallies: Sequence[ContestTally]) -> ComparedDesign:
    statistic = None
    powers = []
    if contest.effects:
        statistic = contest.statistics(name)[_best_statistic(name, tallies)]
        powers = [rate_of(column, contest.trials) for column in _powers(name, tallies).T]
    guessed = [tally[name]["guessed"] for tally in tallies]
    return ComparedDesign(
        name=name,
        statistic=statistic,
        power=powers[0] if powers else None,
        powers=powers,
        shortfall=None,
        subjects=None,
        mahalanobis=mean_of([tally[name]["mahalanobis"] for tally in tallies]),
        predictability=None if None in guessed else mean_of(guessed),
        arms=simulated_arms(contest.study.design, [tally[name] for tally in tallies]),
        tests=_tests(contest, name, tallies),
    )


def _tests(contest: Contest, name: str, tallies: Sequence[ContestTally]) -> SimulatedTests | None:
    if not contest.effects or not contest.study.has_many_arms:
        return None
    best = _best_statistic(name, tallies)
    with_effect = [tally[name]["figures"][best] for tally in tallies]
    under_null = []
    if contest.finds_levels:
        under_null = [tally[name]["null_figures"][best] for tally in tallies]
    return simulated_tests(contest.study, with_effect, under_null, contest.trials)


def _best_statistic(name: str, tallies: Sequence[ContestTally]) -> int:
    """Its index. It is chosen on trials that do not count towards the power."""
    if name not in RIVALS:
        return 0
    return int(np.mean([tally[name]["choosing"] for tally in tallies], axis=0).argmax())


def _powers(name: str, tallies: Sequence[ContestTally]) -> Floats:
    """With a row for each batch and a column for each effect."""
    best = _best_statistic(name, tallies)
    return np.array([tally[name]["powers"][best] for tally in tallies])


def _set_against_planned(
    contest: Contest,
    tallies: Sequence[ContestTally],
    design: ComparedDesign,
    planned: ComparedDesign,
) -> None:
    """Fill in the design's `shortfall` and `subjects`."""
    power = design.powers[0].value
    planned_power = planned.powers[0].value
    design.shortfall = lead(contest, tallies, PLANNED, design.name)
    error = design.shortfall.error

    low, high = _TELLING_POWERS
    if low <= min(power, planned_power) and max(power, planned_power) <= high:
        needed = _subjects_needed(contest, design, planned_power)
        needed_for_less = _subjects_needed(contest, design, planned_power - 0.001)
        design.subjects = Estimate(value=needed, error=(needed - needed_for_less) * error / 0.001)


def _subjects_needed(contest: Contest, design: ComparedDesign, wanted_power: float) -> float:
    """An adjusted analysis loses subjects to imbalance, and the rest give its information.

    It loses M of them for two arms. With more, M is shared among the arms' contrasts.
    """
    study = contest.study
    share_kept = 1 - study.scenario.dropout
    per_contrast = design.mahalanobis.value / (len(study.design.arms) - 1)
    lost = min(per_contrast / share_kept, study.subjects / 2)
    ratio = _information(study, wanted_power) / _information(study, design.powers[0].value)
    return float(lost + (study.subjects - lost) * ratio)


def _information(study: Study, power: float) -> float:
    """The non-centrality at which a large-sample test has this power."""
    scenario = study.scenario
    if scenario.aim == "alike":
        freedom = len(study.design.arms) - 1
        return float(chndtrinc(chdtri(freedom, scenario.alpha), freedom, 1 - power))
    tests = 1
    if study.has_many_arms and scenario.adjustment != "none":
        tests = len(Hypotheses.under_null(study).contrasts)  # Bonferroni's bound is near enough.
    return float((ndtri(power) - ndtri(scenario.tail / tests)) ** 2)
