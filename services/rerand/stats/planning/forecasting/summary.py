"""The parts of a study, put together with their standard errors.

Trials of one batch share subjects and a reference set. So errors come from the spread between
batches, which are independent.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field

from rerand.stats.planning.forecasting.batch import Tally
from rerand.stats.planning.forecasting.scenario import PLANNED, Scenario, Study
from rerand.stats.planning.promises import plan

_PREDICTABLE, _WASTEFUL = 0.15, 0.2
"""Right guesses above a blind guesser's, and cohorts at their cap, that merit a warning."""


class Estimate(BaseModel):
    value: float
    error: float = Field(description="Its standard error")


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
        description="Rejections with no effect in anyone, or at a margin"
    )
    power: Estimate | None
    saved: Estimate | None = Field(
        description="The further subjects that this design needs for the planned one's power, "
        "with the same statistic. Unless that is `adjusted`, this overstates what balance gains"
    )
    distance: Estimate = Field(description="The mean final score, in the design's own measure")
    mahalanobis: Estimate = Field(description="E(M_K) over all covariates, to compare designs")
    draws: Estimate = Field(description="In the whole trial")
    predictability: Estimate = Field(description="The share of arms that a guesser gets right")
    pair_correlation: Estimate | None = Field(description="Of outcomes, as the formula needs it")
    cohorts: list[CohortForecast]


class Forecast(BaseModel):
    subjects: int
    coded_covariates: int
    covariates_from: str
    mean_distance: float = Field(description="Of the planned design")
    blind_guess: float = Field(description="The predictability of always naming the larger arm")
    trials: int
    statistic: str | None
    margin: float | None = Field(None, description="The design's, for non-inferiority")
    designs: list[DesignForecast] = Field(description="The planned one comes first")
    comparison: str | None = Field(None, description="Why the designs' powers mislead, if they do")
    warnings: list[str]
    scenario: Scenario


def summarize(study: Study, tallies: Sequence[Tally]) -> Forecast:
    """From every part's tally, in the order of their numbers."""
    count, scenario = len(study.designs), study.scenario
    by_name = {name: tallies[place::count] for place, name in enumerate(study.designs)}
    designs = [_design(study, name, own, by_name[PLANNED]) for name, own in by_name.items()]
    blind = float(max(study.design.share, 1 - study.design.share))
    source = "pilot, as given" if scenario.as_given else "pilot, resampled"
    return Forecast(
        subjects=study.subjects,
        coded_covariates=len(study.design.columns),
        covariates_from=source if study.pilot else "synthetic",
        mean_distance=designs[0].distance.value,
        blind_guess=blind,
        trials=scenario.trials_per_batch * scenario.batches,
        statistic=study.question.statistic if study.question else None,
        margin=study.question.margin if study.question else None,
        designs=designs,
        comparison=_comparison(study),
        warnings=[*plan(study.design).warnings, *_warnings(study, designs[0], blind, tallies)],
        scenario=scenario,
    )


def _comparison(study: Study) -> str | None:
    question, scenario = study.question, study.scenario
    if question is None or question.statistic == "adjusted" or len(study.designs) == 1:
        return None
    if not scenario.r2 + scenario.strata_r2:
        return None
    unfair = (
        "This statistic does not adjust for the covariates, so the comparison overstates what "
        "balance gains. A trial without balance would adjust."
    )
    if scenario.event_rate:
        return unfair
    return f"{unfair} For a fair comparison, set the statistic to adjusted."


def _design(
    study: Study, name: str, tallies: Sequence[Tally], planned: Sequence[Tally]
) -> DesignForecast:
    column = {key: np.array([tally[key] for tally in tallies], float) for key in tallies[0]}
    sizes, trials = study.sizes[name], study.scenario.trials_per_batch * len(tallies)
    return DesignForecast(
        name=name,
        level=_rate(column["level"], trials) if trials else None,
        power=_rate(column["power"], trials) if trials else None,
        saved=_saved(study, planned, tallies) if trials and name != PLANNED else None,
        distance=_mean(column["distances"][:, -1]),
        mahalanobis=_mean(column["mahalanobis"]),
        draws=_mean(column["draws"].sum(axis=1)),
        predictability=_mean(column["guesses"] @ sizes / sum(sizes)),
        pair_correlation=_mean(column[key]) if (key := "pair_correlation") in column else None,
        cohorts=[
            CohortForecast(
                number=k + 1,
                size=size,
                budget=column["budgets"][:, k].mean(),
                draws=_mean(column["draws"][:, k]),
                distance=_mean(column["distances"][:, k]),
                fallbacks=_mean(column["fallbacks"][:, k]),
                predictability=_mean(column["guesses"][:, k]),
            )
            for k, size in enumerate(sizes)
        ],
    )


def _mean(batches: ArrayLike) -> Estimate:
    values = np.asarray(batches)
    return Estimate(value=values.mean(), error=values.std(ddof=1) / math.sqrt(len(values)))


def _rate(batches: ArrayLike, trials: int) -> Estimate:
    """A few batches can agree by luck, so the error is never below the binomial one."""
    found = _mean(batches)
    eased = (found.value * trials + 1) / (trials + 2)
    return Estimate(
        value=found.value, error=max(found.error, math.sqrt(eased * (1 - eased) / trials))
    )


def _saved(study: Study, planned: Sequence[Tally], other: Sequence[Tally]) -> Estimate | None:
    """By Pitman's efficiency: how far the effect moves the statistic, against its null spread.

    Unlike two powers, that stays precise when both are near 100%. The error is the jackknife's.
    """
    table = np.array(
        [[[t["shift"], t["variance"]] for t in own] for own in (planned, other)], float
    )
    count = table.shape[1]
    samples = [table, *(np.delete(table, batch, axis=1) for batch in range(count))]
    shifts, variances = np.array([sample.mean(axis=1) for sample in samples]).transpose(2, 1, 0)
    if not (variances > 0).all() or not (np.abs(shifts) > 0.1 * np.sqrt(variances[1])).all():
        return None  # no effect to speak of
    ours, theirs = shifts**2 / variances
    whole, *rest = study.subjects * (ours / theirs - 1)
    return Estimate(value=whole, error=np.std(rest) * math.sqrt(count - 1))


def _warnings(
    study: Study, planned: DesignForecast, blind: float, tallies: Sequence[Tally]
) -> Iterator[str]:
    scenario, design, sizes = study.scenario, study.design, study.sizes[PLANNED]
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
    if scenario.effect is not None and not scenario.r2 + scenario.strata_r2:
        yield "With r2 at 0, balancing gains nothing. Estimate it from pilot data."
    if design.clusters and study.question and not scenario.cluster_size:
        yield "With no cluster_size and icc, each cluster has one outcome, as if its mean."
    if failed := sum(tally.get("untestable", 0) for tally in tallies):
        yield (
            f"{failed:,} trials, over all designs, had too few outcomes in an arm for the "
            "statistic. They count as finding nothing."
        )
    if planned.predictability.value > blind + _PREDICTABLE:
        yield (
            f"Someone who knows the past arms guesses {planned.predictability.value:.0%} of the "
            "next. Keep the arms from those who recruit, or use larger cohorts."
        )
    if np.mean([cohort.fallbacks.value for cohort in planned.cohorts]) > _WASTEFUL:
        yield "Many cohorts reach their cap. That is valid, but the thresholds are often missed."
