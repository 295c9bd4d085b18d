"""What is sent and answered about analyses and the reference set."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, StrictBool

from rerand.core.views import JobView, Omitted
from rerand.db.tables.trials import State
from rerand.stats.design import Alternative, AnalysisSpec, Statistic

Ends = tuple[float | None, float | None]
Conclusion = Literal["greater", "neither", "less"]

_OF_EVERY_ARM = "With more than two arms. The three figures above are then the extremes of these"


class ArmChances(BaseModel):
    """The subjects' shares of the runs in one arm, while their stated chance was the same."""

    arm: str
    subjects: tuple[int, int] = Field(description="The first and the last, in order of enrollment")
    stated_chance: float
    lowest_chance: float
    highest_chance: float
    chance_spread: float


class ReferenceSummary(BaseModel):
    mean_distance: float = Field(description="The mean final M over the runs")
    fallback_rate: float = Field(description="The share of cohorts that reached their cap")
    lowest_chance: float = Field(description="The least share of runs with a subject in arm one")
    highest_chance: float
    chance_spread: float = Field(description="RMS distance of those chances from the arm's share")
    chances: Omitted[list[ArmChances]] = Field(None, description=_OF_EVERY_ARM)


class ReferenceView(JobView):
    state: State
    replicates: int
    digest: Omitted[str] = Field(None, description="SHA-256 of the runs, as in the audit log")
    summary: Omitted[ReferenceSummary] = None
    warnings: list[str] = Field(default_factory=list)


class AnalysisRequest(AnalysisSpec):
    family: StrictBool = Field(False, description="Add step-down p-values over all the outcomes")


class Curve(BaseModel):
    """Kaplan–Meier: the share event-free after each time, and the number at risk just before it."""

    time: list[float]
    survival: list[float]
    at_risk: list[int]


class ArmSummary(BaseModel):
    name: str
    subjects: int
    missing: int
    withdrawn: int = Field(description="They stay in their arm")
    withdrawn_censored: Omitted[int] = Field(None, description="Of those, censored with no event")
    patients: Omitted[int] = Field(None, description="Listed in its clusters")
    missing_patients: Omitted[int] = Field(None, description="Of those, with no outcome")
    mean: Omitted[float] = None
    sd: Omitted[float] = None
    events: Omitted[int] = None
    median: Omitted[float] = Field(None, description="Time to event, if half have had one")
    curve: Omitted[Curve] = None
    closed_after: Omitted[int] = Field(None, description="If closed: those enrolled until then")
    closed_on_outcomes: Omitted[bool] = None


class IntervalView(BaseModel):
    effect: str
    method: str
    label: str
    assumption: str
    estimate: float | None = Field(description="Null if infinite or undefined")
    interval: Ends
    unbounded: bool


class Trust(BaseModel):
    monte_carlo_error: float = Field(description="Of the p-value")
    smallest_p_value: float
    distinct_allocations: int
    mean_correlation: float = Field(description="Between two allocations, in absolute value")
    lowest_chance: float = Field(description="Of the first arm, among the subjects")
    highest_chance: float
    chance_spread: float
    chances: Omitted[list[ArmChances]] = Field(None, description=_OF_EVERY_ARM)
    fallback_rate: float
    nu: float = Field(description="The share of the covariates' imbalance that is left")
    r2: float
    variance_saved: float = Field(
        description="(1 − ν)·R²: what balance takes off the variance of an unadjusted estimate. "
        "An adjusted analysis removes most of that without balance"
    )


class StandardizedDifference(BaseModel):
    name: str
    difference: float
    arm: Omitted[str] = Field(None, description="Of many arms, that farthest from the control")
    balanced: Omitted[bool] = Field(None, description="False if the design does not balance it")


class NonInferiority(BaseModel):
    null: float = Field(description="The effect that is just too poor")
    shown: bool = Field(description="The interval rules it out")


class WorstCase(BaseModel):
    estimate: float
    interval: Ends
    p_value: float
    non_inferior: Omitted[bool] = Field(None, description="With a margin: it is still ruled out")


class UnadjustedResult(IntervalView):
    """The same analysis with no covariates. It keeps any strata or pairs that `statistic` uses."""

    statistic: Statistic
    p_value: float
    non_inferior: Omitted[bool] = Field(None, description="With a margin: it is ruled out")


class TippingChange(BaseModel):
    at: tuple[float, float] = Field(description="The departures in the first and second arms")
    conclusion: Conclusion


class TippingGrid(BaseModel):
    first: list[float] = Field(description="The departures that were tried in the first arm")
    second: list[float]
    conclusions: list[str] = Field(
        description="A row for each of `first`, with a sign for each of `second`: "
        "+ for greater, 0 for neither and - for less"
    )


class TippingPoint(BaseModel):
    """How unlike the prediction the missing outcomes would have to be to change the conclusion."""

    departure: Literal["shift", "events", "hazard"] = Field(
        description="In the outcome's units, as a number of events, or as a multiple of the hazard"
    )
    missing: tuple[int, int] = Field(description="The outcomes that may depart, in each arm")
    conclusion: Conclusion = Field(description="The analysis's own, against its null")
    level: Omitted[float] = Field(
        None, description="With more than two arms: the one that allows for the other comparisons"
    )
    sd: Omitted[float] = Field(None, description="Of a continuous outcome, within the arms")
    predicted: Omitted[tuple[float, float]] = Field(None, description="What is no departure")
    in_one_arm: list[TippingChange | None] = Field(
        default_factory=list, description="For each arm, its least departure that changes it"
    )
    in_both_arms: TippingChange | None = Field(None, description="The nearest change in the grid")
    grid: Omitted[TippingGrid] = Field(None, description="Left out if the data are too scarce")
    legend: dict[str, str] = Field(description="The words for the grid's signs")


class ComparisonMargin(BaseModel):
    null: float = Field(description="The effect that is just too poor")
    shown: bool = Field(description="It is ruled out, allowing for all the comparisons")
    shown_alone: bool = Field(description="It would be, if this were the only comparison")


class ComparisonFigures(BaseModel):
    """They are null if the comparison could not be tested."""

    effect: str | None = Field(None, description="What `estimate` and `interval` are of")
    method: str | None = Field(None, description="Of the interval")
    estimate: float | None = None
    interval: Ends | None = Field(None, description="For this comparison alone")
    simultaneous_interval: Ends | None = Field(None, description="All of them hold at once")
    p_value: float | None = None
    adjusted_p_value: float | None = Field(None, description="By step-down, for all comparisons")
    non_inferiority: Omitted[ComparisonMargin] = None


class UnadjustedComparison(ComparisonFigures):
    """The same comparison with no covariates."""

    statistic: Statistic


class ComparisonView(ComparisonFigures):
    name: str
    kind: Literal["pair", "weighted", "main-effect", "interaction"]
    arms: list[str] = Field(description="Those of positive weight come first")
    weights: list[float] = Field(description="One for each of `arms`")
    analysed: list[int] = Field(description="The outcomes that it uses, in each of `arms`")
    concurrent_subjects: Omitted[int] = Field(
        None, description="If one of its arms closed: it is of only this many, the first enrolled"
    )
    title: str = Field(description="Its name, as a table shows it")
    label: str = Field(description="What kind of test it had, and of whom")
    large_sample: bool | None = Field(None, description="Its test is not exact")
    alternative: Alternative | None = None
    observed_statistic: float | None = None
    intervals: list[IntervalView] = Field(default_factory=list)
    unadjusted: Omitted[UnadjustedComparison] = Field(None, description="If the statistic adjusts")
    tipping_summary: Omitted[str] = Field(None, description="The tipping point, in words")
    tipping_point: Omitted[TippingPoint] = Field(None, description="Of two arms that lack outcomes")
    worst_cases: Omitted[list[WorstCase]] = Field(None, description="The lowest and the highest")


class UnadjustedTest(BaseModel):
    """The test that all arms are alike, with no covariates."""

    statistic: Statistic
    p_value: float


class FamilyComparison(BaseModel):
    name: str
    estimate: float | None
    p_value: float
    adjusted_p_value: float = Field(description="For every comparison of every outcome")


class FamilyMember(BaseModel):
    outcome: str
    statistic: Statistic
    alternative: Alternative
    estimate: float | None = None
    p_value: float | None = None
    adjusted_p_value: float | None = Field(None, description="Westfall–Young step-down")
    comparisons: Omitted[list[FamilyComparison]] = Field(
        None, description="With more than two arms. The p-values above are then of all being alike"
    )


class AnalysisView(JobView):
    number: int
    outcome: str
    statistic: Statistic
    alternative: Alternative
    level: float
    margin: Omitted[float] = None
    weighting: Omitted[str] = None
    contrasts: Omitted[list[dict[str, Any]]] = Field(None, description="If not the design's own")
    prespecified: bool
    exploratory: bool
    interim: bool
    cohorts: int
    requested_by: str
    requested_at: datetime
    effect: Omitted[str] = Field(None, description="What `estimate` and `interval` are of")
    estimate: float | None = Field(None, description="The first arm less, or over, the second")
    interval: Ends | None = Field(None, description="The first of `intervals`. Null is unbounded")
    observed_statistic: float | None = Field(None, description="Null if infinite")
    p_value: float | None = Field(None, description="With more than two arms, of all being alike")
    exact: Omitted[bool] = Field(None, description="Whether the test of all being alike is")
    comparisons: Omitted[list[ComparisonView]] = Field(
        None, description="With more than two arms, in place of `estimate` and `interval`"
    )
    notes: Omitted[list[str]] = Field(None, description="How to read the comparisons")
    unadjusted_test: Omitted[UnadjustedTest] = Field(None, description="If the statistic adjusts")
    periods: Omitted[int] = Field(None, description="Of enrollment. One begins at each closure")
    replicates: int | None = None
    missing: int | None = Field(None, description="Subjects left out for lack of an outcome")
    adjusted_for: Omitted[list[str]] = Field(None, description="The covariates in the statistic")
    strata: Omitted[list[str]] = Field(None, description="Those that it is stratified by")
    adjustment: Omitted[str] = Field(None, description="Both, in words")
    unadjusted: Omitted[UnadjustedResult] = Field(None, description="If the statistic adjusts")
    population: Omitted[str] = Field(None, description="Who is analysed, in words")
    missing_assumption: Omitted[str] = Field(None, description="If any outcome is missing")
    tipping_summary: Omitted[str] = Field(None, description="The tipping point, in words")
    tipping_point: Omitted[TippingPoint] = None
    warnings: list[str] = Field(default_factory=list)
    arms: list[ArmSummary] = Field(default_factory=list)
    intervals: list[IntervalView] = Field(default_factory=list)
    weighted_estimate: Omitted[float] = Field(None, description="By each subject's chance")
    non_inferiority: Omitted[NonInferiority] = None
    worst_cases: Omitted[list[WorstCase]] = Field(None, description="The lowest and the highest")
    family: Omitted[list[FamilyMember]] = None
    trust: Trust | None = None
    covariates: list[StandardizedDifference] = Field(default_factory=list)
    null_quantiles: list[float] = Field([], description="Of the statistic, evenly from 0 to 1")
