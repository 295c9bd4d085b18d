"""The parts of a study, put together with their standard errors.

Trials of one batch share subjects and a reference set. So errors come from the spread between
batches, which are independent.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel, Field

from rerand.stats.arrays import Floats
from rerand.stats.design import blind_floor
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.planning.forecasting.arm_figures import (
    SimulatedArm,
    SimulatedTests,
    simulated_arms,
    simulated_tests,
)
from rerand.stats.planning.forecasting.batch import Tally
from rerand.stats.planning.forecasting.contest import contest_in
from rerand.stats.planning.forecasting.estimates import Estimate, mean_of, rate_of
from rerand.stats.planning.forecasting.hypotheses import power_in_words
from rerand.stats.planning.forecasting.scenario import PLANNED, Scenario, Study
from rerand.stats.planning.forecasting.standings import RivalComparison, standings
from rerand.stats.planning.forecasting.verdict import verdict
from rerand.stats.planning.promises import plan
from rerand.stats.planning.sizing.expectation import unless_none

_TOO_PREDICTABLE = 0.15
"""A warning is due if the share of right guesses is this far above a blind guesser's."""
_TOO_MANY_FALLBACKS = 0.2
"""A warning is due if more than this share of cohorts reach their cap."""


class CohortForecast(BaseModel):
    number: int
    size: int
    budget: float = Field(description="s_k. With strata, its mean over the batches")
    draws: Estimate
    distance: Estimate
    fallbacks: Estimate = Field(description="The share of runs that reach the cap")
    predictability: Estimate


class DesignForecast(BaseModel):
    name: str
    level: Estimate | None = Field(
        description="Rejections with no effect in anyone, or at a margin. With more than two "
        "arms, of any comparison"
    )
    power: Estimate | None
    saved: Estimate | None = Field(
        description="The further subjects that this design needs for the planned one's power, "
        "with the same statistic. Unless that adjusts, this overstates what balance gains"
    )
    distance: Estimate = Field(description="The mean final score, in the design's own measure")
    mahalanobis: Estimate = Field(
        description="E(M_K) between the arms, over the balanced covariates, to compare designs"
    )
    draws: Estimate = Field(description="In the whole trial")
    predictability: Estimate = Field(description="The share of arms that a guesser gets right")
    pair_correlation: Estimate | None = Field(description="Of outcomes, as the formula needs it")
    cohorts: list[CohortForecast]
    arms: list[SimulatedArm] | None = unless_none("With more than two slots")
    tests: SimulatedTests | None = unless_none("With more than two arms, and an effect")


class Forecast(BaseModel):
    subjects: int
    coded_covariates: int
    covariates_from: str
    mean_distance: float = Field(description="Of the planned design")
    blind_guess: float = Field(description="The predictability of always naming the largest arm")
    trials: int
    statistic: str | None
    margin: float | None = Field(None, description="The design's, for non-inferiority")
    designs: list[DesignForecast] = Field(description="The planned one comes first")
    rivals: RivalComparison | None = Field(
        None,
        description="The design beside complete randomization, stratified blocks and "
        "minimization, each with its best adjusted test",
    )
    comparison: str | None = Field(None, description="Why the designs' powers mislead, if they do")
    warnings: list[str]
    scenario: Scenario
    slots: int | None = unless_none(
        "How many a cohort's `distance` is between, if unequal arms are made of equal slots"
    )
    power_of: str | None = unless_none("With more than two arms: which test each `power` is of")


def summarize(study: Study, tallies: Sequence[Tally]) -> Forecast:
    """The forecast, from every part's tally in the order of their numbers."""
    scenario = study.scenario
    by_design: dict[str, list[Tally]] = {name: [] for name in study.designs}
    for (_, name), tally in zip(study.parts, tallies, strict=True):
        by_design[name].append(tally)
    designs = [
        _design_forecast(study, name, own, by_design[PLANNED]) for name, own in by_design.items()
    ]
    blind_guess = float(max(study.design.shares))
    return Forecast(
        subjects=study.subjects,
        coded_covariates=len(study.design.columns),
        covariates_from=_covariates_from(study),
        mean_distance=designs[0].distance.value,
        blind_guess=blind_guess,
        trials=scenario.trials_per_batch * scenario.batches,
        statistic=study.spec.statistic if study.spec else None,
        margin=study.spec.margin if study.spec else None,
        designs=designs,
        rivals=_rivals(study, by_design[PLANNED], designs),
        comparison=_comparison(study),
        warnings=[
            *plan(study.design).warnings,
            *_warnings(study, designs[0], blind_guess, tallies),
        ],
        scenario=scenario,
        slots=len(study.design.slots) if study.design.merges_slots else None,
        power_of=power_in_words(study),
    )


def _rivals(
    study: Study, planned: Sequence[Tally], designs: Sequence[DesignForecast]
) -> RivalComparison | None:
    """A simulation that an earlier release began has no tallies for it."""
    contest = contest_in(study)
    if contest is None or not all("contest" in tally for tally in planned):
        return None
    comparison = standings(contest, [tally["contest"] for tally in planned])
    predictability = {design.name: design.predictability for design in designs}
    for design in comparison.designs:
        design.predictability = design.predictability or predictability[design.name]
    comparison.verdict = verdict(comparison)
    return comparison


def _covariates_from(study: Study) -> str:
    if not study.pilot:
        return "synthetic"
    return "pilot, as given" if study.scenario.as_given else "pilot, resampled"


def _comparison(study: Study) -> str | None:
    """Why the designs' powers mislead, if they do."""
    scenario = study.scenario
    if (
        study.spec is None
        or STATISTICS[str(study.spec.statistic)].adjusts
        or len(study.designs) == 1
    ):
        return None
    if not scenario.r2 + scenario.strata_r2:
        return None
    unfair = (
        "This statistic does not adjust for the covariates, so the comparison overstates what "
        "balance gains. A trial without balance would adjust."
    )
    adjusted = "adjusted-log-rank" if scenario.event_rate else "adjusted"
    return f"{unfair} For a fair comparison, see the rivals, or set the statistic to {adjusted}."


def _design_forecast(
    study: Study, name: str, tallies: Sequence[Tally], planned: Sequence[Tally]
) -> DesignForecast:
    """From one design's tallies, and those of the planned design to compare with."""
    sizes = study.sizes[name]
    trials = study.scenario.trials_per_batch * len(tallies)
    pair_correlation = None
    if "pair_correlation" in tallies[0]:
        pair_correlation = mean_of(_by_batch(tallies, "pair_correlation"))
    return DesignForecast(
        name=name,
        level=rate_of(_by_batch(tallies, "level"), trials) if trials else None,
        power=rate_of(_by_batch(tallies, "power"), trials) if trials else None,
        saved=_saved(study, planned, tallies) if trials and name != PLANNED else None,
        distance=mean_of(_by_batch(tallies, "distances")[:, -1]),
        mahalanobis=mean_of(_by_batch(tallies, "mahalanobis")),
        draws=mean_of(_by_batch(tallies, "draws").sum(axis=1)),
        predictability=mean_of(_by_batch(tallies, "guesses") @ sizes / sum(sizes)),
        pair_correlation=pair_correlation,
        cohorts=_cohort_forecasts(sizes, tallies),
        arms=simulated_arms(study.design, tallies),
        tests=_tests(study, tallies, trials),
    )


def _tests(study: Study, tallies: Sequence[Tally], trials: int) -> SimulatedTests | None:
    if not trials or not study.has_many_arms:
        return None
    with_effect = [tally["figures"] for tally in tallies]
    under_null = [tally["null_figures"] for tally in tallies]
    return simulated_tests(study, with_effect, under_null, trials)


def _cohort_forecasts(sizes: Sequence[int], tallies: Sequence[Tally]) -> list[CohortForecast]:
    budgets = _by_batch(tallies, "budgets")
    draws = _by_batch(tallies, "draws")
    distances = _by_batch(tallies, "distances")
    fallbacks = _by_batch(tallies, "fallbacks")
    guesses = _by_batch(tallies, "guesses")
    return [
        CohortForecast(
            number=index + 1,
            size=size,
            budget=budgets[:, index].mean(),
            draws=mean_of(draws[:, index]),
            distance=mean_of(distances[:, index]),
            fallbacks=mean_of(fallbacks[:, index]),
            predictability=mean_of(guesses[:, index]),
        )
        for index, size in enumerate(sizes)
    ]


def _by_batch(tallies: Sequence[Tally], key: str) -> Floats:
    """One figure, with a row for each batch."""
    return np.array([tally[key] for tally in tallies], float)


def _saved(study: Study, planned: Sequence[Tally], other: Sequence[Tally]) -> Estimate | None:
    """The further subjects that the other design needs, by Pitman's efficiency.

    That compares how far the effect moves each statistic, against its null spread. Unlike two
    powers, it stays precise when both are near 100%. The error is the jackknife's.
    """
    batches = len(planned)

    # The axes are design, batch, and then shift or variance.
    table = np.array([_shifts_and_variances(planned), _shifts_and_variances(other)], float)
    subsets = [table] + [np.delete(table, batch, axis=1) for batch in range(batches)]
    means = np.array([subset.mean(axis=1) for subset in subsets])

    # These have a row for each design, and a column for each subset.
    shifts, variances = means.transpose(2, 1, 0)
    if not (variances > 0).all():
        return None
    has_effect = (np.abs(shifts) > 0.1 * np.sqrt(variances[1])).all()
    if not has_effect:
        return None
    planned_efficacy, other_efficacy = shifts**2 / variances
    overall, *leaving_one_out = study.subjects * (planned_efficacy / other_efficacy - 1)
    return Estimate(value=overall, error=np.std(leaving_one_out) * math.sqrt(batches - 1))


def _shifts_and_variances(tallies: Sequence[Tally]) -> list[tuple[float, float]]:
    return [(tally["shift"], tally["variance"]) for tally in tallies]


def _warnings(
    study: Study, planned: DesignForecast, blind_guess: float, tallies: Sequence[Tally]
) -> Iterator[str]:
    scenario = study.scenario
    design = study.design
    sizes = study.sizes[PLANNED]
    if study.pilot and len(study.pilot.coded) < study.subjects:
        yield (
            f"The pilot has {len(study.pilot.coded):,} subjects for a trial of {study.subjects:,}, "
            "so some are enrolled more than once. That flatters matching above all."
        )
    if len(sizes) < len(design.planned_cohorts):
        yield (
            f"The file fills only {len(sizes)} of the {len(design.planned_cohorts)} planned "
            "cohorts, so the whole trial would end better balanced than this."
        )
    if scenario.compare and contest_in(study) is None:
        yield "The trial is too large to simulate beside stratified blocks and minimization."
    if scenario.effect is not None and not scenario.r2 + scenario.strata_r2:
        yield "With r2 at 0, balancing gains nothing. Estimate it from pilot data."
    if design.clusters and study.spec and not scenario.cluster_size:
        yield "With no cluster_size and icc, each cluster has one outcome, as if its mean."
    untestable = sum(tally.get("untestable", 0) for tally in tallies)
    if untestable:
        yield (
            f"{untestable:,} trials, over all designs, had too few outcomes in an arm for the "
            "statistic. They count as finding nothing."
        )
    if planned.predictability.value > blind_guess + _TOO_PREDICTABLE:
        yield (
            f"Someone who knows the past arms guesses {planned.predictability.value:.0%} of the "
            "next. Keep the arms from those who recruit, or use larger cohorts."
        )
    # Under the floor of a blinded trial, cohorts are meant to reach their cap.
    fallback_rate = np.mean([cohort.fallbacks.value for cohort in planned.cohorts])
    if fallback_rate > _TOO_MANY_FALLBACKS and not blind_floor.applies(design):
        yield "Many cohorts reach their cap. That is valid, but the thresholds are often missed."
