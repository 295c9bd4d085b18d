"""All that a formula needs, and which of its values cannot hold together."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, StrictBool
from pydantic.json_schema import SkipJsonSchema

from rerand import limits
from rerand.stats.design import Count, DesignSection
from rerand.stats.design.editions import EDITION_1, Edition
from rerand.stats.design.statistics import STATISTICS, statistics_for
from rerand.stats.planning.sizing.arms import Adjustment, PlannedArms
from rerand.stats.planning.sizing.expectation import (
    Chance,
    PlanningInput,
    Real,
    Share,
    refusal,
)

MOST_SUBJECTS = 10**9
Test = Literal[
    "large-sample",
    "studentized",
    "difference",
    "adjusted",
    "ancova",
    "shrunk-ancova",
    "logistic",
    "adjusted-log-rank",
    "cox",
]
ADJUSTING_TESTS = tuple(name for name, facts in STATISTICS.items() if facts.adjusts)
SHRINKING_TESTS = ("shrunk-ancova", "logistic", "cox")
Budget = Annotated[Count, Field(le=limits.BUDGET)]
Size = Annotated[Count, Field(le=limits.TRIAL_SUBJECTS)]
Cohorts = Annotated[Count, Field(le=limits.PLANNED_COHORTS)]
_Listed = Field(min_length=1, max_length=limits.PLANNED_COHORTS)
_Amount = Annotated[Real, Field(ge=0, le=1e30)]
_Width = Annotated[int, Field(strict=True, ge=0, le=limits.CODED_COVARIATES)]


class DefaultTests(DesignSection):
    """A default statistic that changes with the planned size."""

    small: Test
    large: Test
    fewest_for_large: Size


class LevelBalance(DesignSection):
    """What a design leaves of the imbalance, where Lemma 1 fails:

    ν = floor + (1 − floor)·h/(h + N). It suits designs that balance the counts at some levels.
    """

    floor: Share = Field(description="The share of their variance that lies within their levels")
    half_size: _Amount = Field(description="h, the size at which half of the rest is balanced")


class Assumptions(PlannedArms):
    """docs/planning.md describes every parameter."""

    sd_effect: _Amount = Field(0, description="S_τ, the SD of the subjects' own effects")
    sd_effect_explained: _Amount | None = Field(
        None, description="S_τ|X, the part of it that the covariates explain"
    )
    variance: Literal["neyman", "ding-feller-miratrix"] = "neyman"
    margin: _Amount = Field(0, description="For non-inferiority, as in a design")
    test: Test = Field(
        "large-sample", description="The planner's default is the design's, or else a new trial's"
    )
    covariates: _Width = Field(0, description="How many are balanced, once coded")
    acceptance: Annotated[Real, Field(ge=1e-12, le=1)] | None = Field(
        None, description="For one-time rerandomization: the share of draws that are acceptable"
    )
    budget: Budget | None = Field(None, description="For sequential rerandomization: S")
    cohorts: Cohorts | Annotated[tuple[Size, ...], _Listed] | None = Field(
        None, description="How many, or their sizes, which stretch to fit the trial's"
    )
    cohort_size: Size | None = Field(None, description="To add cohorts instead of stretching them")
    schedule: Literal["optimal", "uniform"] | Annotated[tuple[Budget, ...], _Listed] = "optimal"
    method: Literal["rerandomization", "best-of"] = "rerandomization"
    min_allocations: Annotated[Count, Field(le=10**15)] = EDITION_1.min_allocations
    pair_correlation: Share = Field(0, description="Of the outcomes within a matched pair")
    replicates: Annotated[Count, Field(le=limits.REPLICATES)] | None = Field(
        None, description="B, to count the power lost to a finite reference set"
    )
    correlation: Share = Field(0, description="Krieger's ρ, between two runs' allocations")
    edition: Edition = Field(
        1, description="Of the rules for budgets. The planner takes the newest"
    )
    blinded: StrictBool = Field(False, description="A blinded trial's cohorts may draw less")
    t_based: StrictBool = Field(
        False, description="Whether an unadjusted test of means pays for estimating its variance"
    )
    default_tests: DefaultTests | None = Field(
        None, description="If the design's default statistic depends on the trial's size"
    )
    adjusted_covariates: _Width | None = Field(
        None, description="How many an adjusting test adjusts for. By default, `covariates`"
    )
    unbalanced_covariates: _Width = Field(0, description="How many of those are not balanced")
    r2_adjusted: Share | None = Field(
        None, description="The part of r2 that those adjusted for explain. By default, all"
    )
    r2_balanced: Share | None = Field(
        None, description="The part of r2 that the balanced ones explain. By default, all"
    )
    strata: Size = Field(1, description="How many there are. Each costs a degree of freedom")
    level_balance: LevelBalance | None = Field(None, description="For a trial that minimizes")
    efficiency: Annotated[Real, Field(ge=0.01, le=100)] = Field(
        1, description="The trial's information over the formula's, as a simulation found it"
    )
    slots: SkipJsonSchema[Annotated[Count, Field(ge=2, le=limits.SLOTS)] | None] = Field(
        None, exclude=True
    )
    """How many the distance is between, which the design or the edition decides."""

    @property
    def slot_freedom(self) -> int:
        """As in a design: the slots less one."""
        return (self.slots or self.arm_count) - 1

    @property
    def dimensions(self) -> int:
        """The degrees of freedom of M, and so its mean with no balancing."""
        return self.covariates * self.slot_freedom

    @property
    def arm_dimensions(self) -> int:
        """The same for M between the arms, by which designs with and without slots compare."""
        return self.covariates * (self.arm_count - 1)

    @property
    def adjusts(self) -> bool:
        """Whether the test adjusts for covariates."""
        return self.test in ADJUSTING_TESTS

    @property
    def is_t_based(self) -> bool:
        """Whether the power is a non-central t's. Lin's regression has a formula of its own."""
        if self.test in ("studentized", "difference"):
            return self.t_based and bool(self.sd or self.cluster_size)
        return self.test not in ("large-sample", "adjusted")

    @property
    def statistic(self) -> str:
        """The test, by the name that a design gives its statistic."""
        is_log_rank = self.event_rate and self.test == "studentized"
        return "log-rank" if is_log_rank else self.test

    @property
    def slopes(self) -> int:
        """The number of coded covariates that the test adjusts for."""
        if not self.adjusts:
            return 0
        return self.covariates if self.adjusted_covariates is None else self.adjusted_covariates

    @property
    def r2_removed(self) -> float:
        """The share of the variance that the test's adjustment removes."""
        if not self.adjusts:
            return 0.0
        return self.r2 if self.r2_adjusted is None else self.r2_adjusted

    @property
    def r2_left_to_balance(self) -> float:
        """The further share that the balanced covariates explain, at the least."""
        balanced = self.r2 if self.r2_balanced is None else self.r2_balanced
        return max(0.0, balanced - self.r2_removed)

    @property
    def sequential(self) -> bool:
        """Whether the trial rerandomizes cohort by cohort, with a budget of draws."""
        return self.budget is not None or not isinstance(self.schedule, str)

    @property
    def balanced(self) -> bool:
        """Whether the trial rerandomizes or minimizes."""
        return self.sequential or (self.acceptance or 1) < 1 or self.level_balance is not None

    @property
    def null(self) -> float:
        """The effect that is tested."""
        if self.event_rate:
            ratio = self.margin or 1
            return ratio if self.alternative == "less" else ratio**-1
        if self.alternative == "less":
            return self.margin
        return -self.margin + 0.0  # Adding 0.0 mends a -0.0.

    @property
    def effect_on_wrong_side(self) -> bool:
        """Whether a one-sided test looks away from the effect."""
        if self.has_many_arms:  # Each comparison then has its own side.
            return False
        effect = self.effect or 0
        if self.alternative == "greater":
            return effect < self.null
        return self.alternative == "less" and effect > self.null

    @property
    def settled_adjustment(self) -> Adjustment:
        """By default, the analysis's. There, simultaneous intervals decide a margin on events."""
        if self.adjustment:
            return self.adjustment
        return "single-step" if self.margin and not self.sd else "step-down"

    def at_size(self, n: float) -> "Assumptions":
        """With the test that a trial of n subjects would use."""
        tests = self.default_tests
        if tests is None:
            return self
        is_small = math.ceil(n - 1e-9) < tests.fewest_for_large
        return self.but(test=tests.small if is_small else tests.large)

    def with_test(self, test: Test) -> "Assumptions":
        """The same trial with this test, whatever its size."""
        return self.but(test=test, default_tests=None)

    def unbalanced(self) -> "Assumptions":
        """The same trial with no rerandomization or minimization."""
        return self.but(acceptance=None, budget=None, schedule="optimal", level_balance=None)

    def completely_randomized(self) -> "Assumptions":
        """The same trial with no rerandomization, strata or pairs."""
        plain = self.unbalanced().but(strata_r2=0, pair_correlation=0, efficiency=1)
        if not self.adjusts:
            return plain.but(strata=1)

        # Adjustment wins back what the strata or pairs explained.
        won_back = self.strata_r2 + self.pair_correlation
        return plain.but(r2=self.r2 + won_back, r2_adjusted=self.r2_removed + won_back)

    def in_one_cohort(self) -> "Assumptions":
        """The same trial, with everyone enrolled at once and the same total budget."""
        budget = self.budget if isinstance(self.schedule, str) else sum(self.schedule)
        at_once = self.but(cohorts=1, cohort_size=None, schedule="optimal", budget=budget)
        return at_once.but(efficiency=1)

    def objections(self) -> Iterator[tuple[str, str]]:
        yield from super().objections()
        if self.kind is None:
            yield "sd", "Give sd, or risk for a binary outcome, or event_rate for a time to event"
        if self.pair_correlation and self.r2 + self.strata_r2 + self.pair_correlation >= 1:
            yield "pair_correlation", "With r2 and strata_r2, its sum must stay below 1"
        if self.has_many_arms:
            yield from self._objections_with_many_arms()
        elif self.pair_correlation and self.share != 0.5:
            yield "share", "Matched pairs need equal arms"
        if self.margin and self.alternative == "two-sided":
            yield "margin", "Needs the alternative greater or less, whichever is better"
        if self.margin and self.event_rate and self.margin <= 1:
            yield "margin", "For a time to event it is a hazard ratio above 1"
        if self.risk and not 0 < self.risk + self.null < 1:
            yield "margin", "Takes the first arm's risk outside 0 to 1"
        if self.replicates and (self.replicates + 1) * self.tail < 1 - 1e-9:
            yield "replicates", f"At this alpha a test needs {math.ceil(1 / self.tail) - 1} or more"
        yield from self._objections_to_test()
        yield from self._objections_to_varying_effects()
        yield from self._objections_to_balancing()

    def _objections_with_many_arms(self) -> Iterator[tuple[str, str]]:
        for key in ("pair_correlation", "sd_effect"):
            if getattr(self, key):
                yield key, "Is for two arms only"
        if self.variance != "neyman":
            yield "variance", "Only two arms have a choice of variance"
        if self.margin and self.proportions and self.effect is None:
            yield "proportions", "With a margin, the effect that is found is the same for all"

    def _tests_for_outcome(self) -> list[str]:
        """For a time to event, studentized names the log-rank test."""
        suited = {"large-sample", "studentized", *statistics_for(self.kind or "continuous")}
        return [test for test in get_args(Test) if test in suited]

    def _objections_to_test(self) -> Iterator[tuple[str, str]]:
        tests = {self.test}
        if self.default_tests:
            tests |= {self.default_tests.small, self.default_tests.large}
        suited = self._tests_for_outcome()
        if self.kind and not tests <= set(suited):
            yield "test", f"A {self.kind} outcome takes: {', '.join(suited)}"
        for key in ("r2_adjusted", "r2_balanced"):
            if (getattr(self, key) or 0) > self.r2 + 1e-12:
                yield key, "It is a part of r2, and so cannot exceed it"
        if self.adjusts and self.unbalanced_covariates > self.slopes:
            yield "unbalanced_covariates", "Cannot exceed the number that the test adjusts for"

    def _objections_to_varying_effects(self) -> Iterator[tuple[str, str]]:
        if self.sd_effect and self.event_rate:
            yield "sd_effect", "Has no meaning for a time to event"
        elif self.sd_effect and self.risk and self.effect is None:
            yield "sd_effect", "For a binary outcome it depends on the effect, so give that too"
        elif self.sd_effect and self.kind and not any(super().objections()):
            first, second = self.variances(self.effect or 0, self.share)
            first_sd = math.sqrt(first / self.cluster_variance)
            second_sd = math.sqrt(second / self.cluster_variance)
            low = abs(first_sd - second_sd)
            high = first_sd + second_sd
            if not low * (1 - 1e-9) <= self.sd_effect <= high * (1 + 1e-9):
                cause = f"The two arms' SDs allow {low:.4g} to {high:.4g}. Give 0 to ignore it"
                yield "sd_effect", cause
        if (self.sd_effect_explained or 0) > self.sd_effect:
            yield "sd_effect_explained", "Cannot exceed sd_effect"
        if self.variance != "neyman" and self.test != "large-sample":
            yield "variance", "Only the large-sample test has a choice of variance"
        elif self.variance != "neyman" and self.sd_effect and self.sd_effect_explained is None:
            yield (
                "sd_effect_explained",
                "This variance needs it: how much of sd_effect is explained",
            )

    def _objections_to_balancing(self) -> Iterator[tuple[str, str]]:
        if (self.balanced and not self.covariates) or (self.r2_removed and not self.slopes):
            yield "covariates", "Say how many covariates there are"
        if self.level_balance and (self.sequential or self.acceptance):
            yield "level_balance", "A trial that minimizes has no budget and no acceptance"
        if self.sequential and self.acceptance:
            yield "acceptance", "Give acceptance for one-time rerandomization or a budget, not both"

        has_cohorts = self.cohort_size or self.cohorts
        if has_cohorts and not self.sequential:
            if self.acceptance:
                yield "budget", "Cohorts take a budget in place of acceptance"
        elif self.sequential and not has_cohorts:
            yield "cohorts", "A budget needs cohorts or cohort_size"
        elif not isinstance(self.schedule, str):
            count = len(self.cohorts) if isinstance(self.cohorts, tuple) else self.cohorts
            if self.cohort_size or count != len(self.schedule):
                yield "schedule", "A list needs cohorts, one for each budget, and no cohort_size"


def checked_n(assumed: Assumptions, n: Any) -> float:
    """The size that was given or, by default, that of the assumed cohorts."""
    if n is None and isinstance(assumed.cohorts, tuple):
        n = sum(assumed.cohorts)
    elif n is None and isinstance(assumed.cohorts, int) and assumed.cohort_size:
        n = assumed.cohorts * assumed.cohort_size
    return _Target.checked({"n": n}).needed("n")


def checked_power(assumed: Assumptions, power: Any) -> float:
    target = _Target.checked({"power": power}).needed("power")
    if target <= assumed.alpha:
        raise refusal("power", f"Must be above alpha, which is {assumed.alpha:g}")
    return target


Subjects = Annotated[Real, Field(gt=0, le=MOST_SUBJECTS)]


class _Target(PlanningInput):
    """A size or a power, so that it is checked and refused as the assumptions are."""

    n: Subjects | None = None
    power: Chance | None = None

    def needed(self, key: str) -> float:
        value = getattr(self, key)
        if value is None:
            raise refusal(key, "Must be given")
        return float(value)
