"""All that a formula needs, and which of its values cannot hold together."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from rerand import limits
from rerand.stats.design import Count
from rerand.stats.planning.sizing.expectation import (
    Chance,
    Expectation,
    PlanningInput,
    Real,
    Share,
    refusal,
)

MOST_SUBJECTS = 10**9
Test = Literal["large-sample", "studentized", "difference", "adjusted"]
Budget = Annotated[Count, Field(le=limits.BUDGET)]
Size = Annotated[Count, Field(le=limits.TRIAL_SUBJECTS)]
Cohorts = Annotated[Count, Field(le=limits.PLANNED_COHORTS)]
_Listed = Field(min_length=1, max_length=limits.PLANNED_COHORTS)
_Amount = Annotated[Real, Field(ge=0, le=1e30)]


class Assumptions(Expectation):
    """docs/planning.md describes every parameter."""

    sd_effect: _Amount = Field(0, description="S_τ, the SD of the subjects' own effects")
    sd_effect_explained: _Amount | None = Field(
        None, description="S_τ|X, the part of it that the covariates explain"
    )
    variance: Literal["neyman", "ding-feller-miratrix"] = "neyman"
    margin: _Amount = Field(0, description="For non-inferiority, as in a design")
    share: Annotated[Real, Field(ge=0.001, le=0.999)] = Field(0.5, description="Of the first arm")
    test: Test = "large-sample"
    covariates: Annotated[int, Field(strict=True, ge=0, le=limits.CODED_COVARIATES)] = Field(
        0, description="How many are balanced, once coded"
    )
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
    min_allocations: Annotated[Count, Field(le=10**15)] = 1000
    pair_correlation: Share = Field(0, description="Of the outcomes within a matched pair")
    replicates: Annotated[Count, Field(le=limits.REPLICATES)] | None = Field(
        None, description="B, to count the power lost to a finite reference set"
    )
    correlation: Share = Field(0, description="Krieger's ρ, between two runs' allocations")

    @property
    def sequential(self) -> bool:
        """Whether the trial rerandomizes cohort by cohort, with a budget of draws."""
        return self.budget is not None or not isinstance(self.schedule, str)

    @property
    def balanced(self) -> bool:
        """Whether the trial rerandomizes at all."""
        return self.sequential or (self.acceptance or 1) < 1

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
        effect = self.effect or 0
        if self.alternative == "greater":
            return effect < self.null
        return self.alternative == "less" and effect > self.null

    def unbalanced(self) -> "Assumptions":
        """The same trial with no rerandomization."""
        return self.but(acceptance=None, budget=None, schedule="optimal")

    def completely_randomized(self) -> "Assumptions":
        """The same trial with no rerandomization, strata or pairs."""
        r2 = self.r2
        if self.test == "adjusted":  # Adjustment wins back what the strata or pairs explained.
            r2 += self.strata_r2 + self.pair_correlation
        return self.unbalanced().but(r2=r2, strata_r2=0, pair_correlation=0)

    def in_one_cohort(self) -> "Assumptions":
        """The same trial, with everyone enrolled at once and the same total budget."""
        budget = self.budget if isinstance(self.schedule, str) else sum(self.schedule)
        return self.but(cohorts=1, cohort_size=None, schedule="optimal", budget=budget)

    def objections(self) -> Iterator[tuple[str, str]]:
        yield from super().objections()
        if self.kind is None:
            yield "sd", "Give sd, or risk for a binary outcome, or event_rate for a time to event"
        if self.pair_correlation and self.r2 + self.strata_r2 + self.pair_correlation >= 1:
            yield "pair_correlation", "With r2 and strata_r2, its sum must stay below 1"
        if self.pair_correlation and self.share != 0.5:
            yield "share", "Matched pairs need equal arms"
        if self.event_rate and self.test in ("difference", "adjusted"):
            yield "test", "A time to event takes large-sample, or studentized for the log-rank test"
        if self.margin and self.alternative == "two-sided":
            yield "margin", "Needs the alternative greater or less, whichever is better"
        if self.margin and self.event_rate and self.margin <= 1:
            yield "margin", "For a time to event it is a hazard ratio above 1"
        if self.risk and not 0 < self.risk + self.null < 1:
            yield "margin", "Takes the first arm's risk outside 0 to 1"
        if self.replicates and (self.replicates + 1) * self.tail < 1 - 1e-9:
            yield "replicates", f"At this alpha a test needs {math.ceil(1 / self.tail) - 1} or more"
        yield from self._objections_to_varying_effects()
        yield from self._objections_to_balancing()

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
        uses_covariates = self.balanced or (self.r2 and self.test == "adjusted")
        if uses_covariates and not self.covariates:
            yield "covariates", "Say how many covariates there are"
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
