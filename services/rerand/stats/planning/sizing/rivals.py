"""The designs that a plan is set beside, by formula."""

from typing import Literal

from pydantic import BaseModel, Field
from pydantic.json_schema import SkipJsonSchema

from rerand.stats.design.editions import EDITIONS, NEWEST
from rerand.stats.planning.sizing import levels
from rerand.stats.planning.sizing.assumptions import Assumptions, Test
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.sequential import balancing, cohort_sizes
from rerand.stats.planning.sizing.solving import power_at, subjects_for

PLANNED = "As planned"
THIS_DESIGN = "This design"
COMPLETE = "Complete randomization"
BLOCKS = "Stratified blocks"
MINIMIZATION = "Minimization"
ONE_TIME = "One-time rerandomization"
USUAL_DESIGNS = (COMPLETE, BLOCKS, MINIMIZATION)
Analysis = Literal["adjusted", "unadjusted"]


class Rival(BaseModel):
    """One row of the comparison. A figure has a standard error if it was simulated."""

    name: str
    analysis: Analysis = Field(
        "unadjusted", description="Whether its test adjusts for the covariates"
    )
    statistic: str | None = Field(None, description="Of that test")
    power: float = Field(description="With the same subjects")
    power_error: float | None = None
    subjects: int | None = Field(description="For the same power")
    subjects_error: float | None = None
    saved: int | None = Field(description="Its subjects less the plan's")
    distance: float | None = Field(
        None, description="The mean final M between the arms, with the same subjects"
    )
    distance_error: float | None = None
    guessed: float | None = Field(
        None,
        description="The share of arms that someone guesses who knows the past arms, the "
        "covariates and the method. Only a simulation tells it",
    )
    guessed_error: float | None = None
    assumed: SkipJsonSchema[Assumptions | None] = Field(None, exclude=True, repr=False)
    """What gives its power at other sizes."""

    # For tables. Any standard error follows in brackets.

    @property
    def power_in_words(self) -> str | None:
        return _with_error(self.power, self.power_error, ".1f", scale=100)

    @property
    def subjects_in_words(self) -> str | None:
        error = None if self.subjects_error is None else max(1, self.subjects_error)
        return _with_error(self.subjects, error, ",.0f")

    @property
    def distance_in_words(self) -> str | None:
        digits = ".2f" if (self.distance or 0) >= 0.1 else ".3f"
        return _with_error(self.distance, self.distance_error, digits)

    @property
    def guessed_in_words(self) -> str | None:
        return _with_error(self.guessed, self.guessed_error, ".1f", scale=100)


def _with_error(
    value: float | None, error: float | None, digits: str, scale: float = 1
) -> str | None:
    if value is None:
        return None
    figure = format(scale * value, digits)
    return figure if error is None else f"{figure} ({scale * error:{digits}})"


def by_formula(name: str, assumed: Assumptions, n: float, subjects: int, power: float) -> Rival:
    """A design's power at the plan's size n, and its size for the plan's power."""
    needed = subjects if name == PLANNED else subjects_for(assumed, power)
    return Rival(
        name=name,
        analysis="adjusted" if assumed.adjusts else "unadjusted",
        statistic=assumed.statistic,
        power=power if name == PLANNED else power_at(assumed, n),
        subjects=needed,
        saved=None if needed is None else needed - subjects,
        distance=distance_between_arms(assumed, subjects),
        assumed=assumed,
    )


def expected_distance(assumed: Assumptions, subjects: int) -> float | None:
    """E(M_K), if there are covariates."""
    if not assumed.covariates:
        return None
    return assumed.dimensions * balancing(assumed, subjects).imbalance.variance


def distance_between_arms(assumed: Assumptions, subjects: int) -> float | None:
    """The same between the arms, and not between their slots."""
    if not assumed.covariates:
        return None
    return assumed.arm_dimensions * balancing(assumed, subjects).imbalance.variance


def rivals(assumed: Assumptions, n: float) -> dict[str, Assumptions]:
    """The usual designs, each with its best adjusted test, and then one-time rerandomization."""
    designs = {}
    if assumed.covariates or assumed.slopes or assumed.strata > 1:
        designs = _usual_designs(assumed, n)

    # The papers compare their large-sample test with itself. With no covariates, none can adjust.
    restricts = assumed.balanced or assumed.strata_r2 or assumed.pair_correlation
    if restricts and (assumed.test == "large-sample" or not designs):
        designs[COMPLETE] = assumed.completely_randomized()
    if assumed.sequential and len(cohort_sizes(assumed, 10**6)) > 1:
        designs[ONE_TIME] = assumed.in_one_cohort()
    return designs


def adjusted_rivals(assumed: Assumptions, n: float) -> dict[str, Assumptions]:
    """The plan and complete randomization with an adjusted test, where that tells more."""
    explained = assumed.r2 + assumed.strata_r2 + assumed.pair_correlation
    if assumed.adjusts or not explained or not assumed.covariates:
        return {}
    adjusted = _adjusted(assumed, n)
    usual = _usual_designs(assumed, n)
    if not usual or n < Formula.of(adjusted, n).fewest:
        return {}
    return {THIS_DESIGN: adjusted, COMPLETE: usual[COMPLETE]}


def _usual_designs(assumed: Assumptions, n: float) -> dict[str, Assumptions]:
    """Each adjusts for every covariate. There are none if the trial is too small for that."""
    width = assumed.covariates
    every_covariate = assumed.but(
        adjusted_covariates=width + assumed.unbalanced_covariates, r2_adjusted=None
    )
    complete = _adjusted(every_covariate, n).completely_randomized()
    if n < Formula.of(complete, n).fewest:
        return {}

    blocks = complete
    minimization = complete
    if width:
        q = EDITIONS[assumed.edition].minimization_q
        minimization = complete.but(level_balance=levels.of_minimization_on_tertiles(width, q))
    if width and assumed.strata == 1:
        blocks = complete.but(level_balance=levels.of_blocks_within_median_splits(width))
    return {COMPLETE: complete, BLOCKS: blocks, MINIMIZATION: minimization}


def _adjusted(assumed: Assumptions, n: float) -> Assumptions:
    """The same trial with the adjusted test that suits a trial of n best."""
    columns = assumed.with_test("ancova").slopes + assumed.strata - 1
    is_small = n < EDITIONS[NEWEST].small_below * columns
    test: Test
    if assumed.event_rate:
        test = "cox" if is_small else "adjusted-log-rank"
    else:
        test = "shrunk-ancova" if is_small else "ancova"
    return assumed.with_test(test).but(variance="neyman", efficiency=1)
