"""What is measured, and what is asked of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rerand import limits
from rerand.stats.design.arms import ContrastKeys
from rerand.stats.design.base import (
    Count,
    DesignSection,
    Level,
    NamedColumn,
    Number,
    refuse,
    repeats,
)
from rerand.stats.design.editions import EDITION_1
from rerand.stats.design.statistics import (
    Statistic,
    statistics_for,
    weighted_statistics,
    weights_refusal,
)
from rerand.text import Label

Alternative = Literal["two-sided", "greater", "less"]
Weighting = Literal["equal", "size", "sample"]
Margin = Annotated[
    Number,
    Field(ge=0, description="For non-inferiority: a difference, or a hazard ratio above 1"),
]
ConfidenceLevel = Annotated[float, Field(strict=True, ge=0.6, le=0.9999)]


class AnalysisSpec(DesignSection):
    """One analysis. What it leaves out is as the design says."""

    outcome: Label | None = Field(None, description="By default, the primary outcome")
    statistic: Statistic | None = None
    alternative: Alternative | None = None
    margin: Margin | None = None
    level: ConfidenceLevel | None = Field(None, description="Of the intervals")
    weighting: Weighting | None = Field(None, description="How much each cluster counts")
    # The key is left out unless it is set, so that a two-arm request keeps its fingerprint.
    contrasts: tuple[ContrastKeys, ...] | None = Field(
        None,
        min_length=1,
        max_length=limits.CONTRASTS,
        exclude_if=lambda contrasts: contrasts is None,
        description="With more than two arms, what to compare. By default, what the design does",
    )


@dataclass(frozen=True)
class OutcomeColumn:
    """A column of outcome data. A time to event has two, and any other outcome has one."""

    name: str
    kind: Literal["number", "time", "code", "binary"]
    aliases: tuple[str, ...] = ()
    missing_codes: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    """What files write for 0 and 1, if the design says."""
    event_codes: tuple[int, ...] = ()
    """For the event column of a time to event. Outcomes that share it may each have their own."""

    def admits(self, value: object) -> bool:
        """Whether the column can hold this value. None is a missing value."""
        if value is None:
            return True
        if not isinstance(value, int | float):
            return False
        if self.kind == "time":
            return value >= 0
        if self.kind == "code":
            return value % 1 == 0
        if self.kind == "binary":
            return value in (0, 1)
        return True


class Outcome(NamedColumn):
    type: Literal["continuous", "binary", "time-to-event"]
    time: Label | None = Field(None, description="The column of times to event or censoring")
    event: Label | None = Field(None, description="The column that says which it was")
    event_value: Annotated[int, Field(strict=True, ge=0, le=1000)] | None = Field(
        None, description="The code of an event: 0 for CNSR. By default the column is 0/1, with 1"
    )
    levels: tuple[Level, Level] | None = Field(
        None, description="What files write for no event and for an event: ALIVE and DEAD"
    )
    statistic: Statistic | None = None
    alternative: Alternative = "two-sided"
    margin: Margin | None = None
    weighting: Weighting | None = None
    adjust_for: tuple[Level, ...] | None = Field(
        None,
        max_length=limits.CODED_COVARIATES,
        description="The covariates to adjust it for, beside any strata. By default, all",
    )

    @property
    def columns(self) -> list[OutcomeColumn]:
        missing_codes = self.missing_codes or ()
        levels = self.levels or ()
        if self.time and self.event:
            time = OutcomeColumn(self.time, "time", missing_codes=missing_codes)
            event = OutcomeColumn(
                self.event,
                kind="binary" if self.event_value is None else "code",
                missing_codes=missing_codes,
                levels=levels,
                event_codes=(1 if self.event_value is None else self.event_value,),
            )
            return [time, event]
        column = OutcomeColumn(
            self.name,
            kind="binary" if self.type == "binary" else "number",
            aliases=self.aliases or (),
            missing_codes=missing_codes,
            levels=levels,
        )
        return [column]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type != "time-to-event":
            refuse(self.misplaced("time-to-event outcomes", "time", "event", "event_value"))
        elif not self.time or not self.event or self.time == self.event:
            raise ValueError("A time-to-event outcome needs a time column and an event column")
        else:
            refuse(self.misplaced("outcomes of one column", "aliases"))
        if self.type == "continuous" or self.event_value is not None:
            refuse(self.misplaced("a binary outcome, or an event with no event_value", "levels"))
        if self.levels:
            refuse(repeats("level", [*self.levels, *(self.missing_codes or ())]))
        return self

    def objections(self, asked: AnalysisSpec) -> Iterator[tuple[str, str]]:
        """Each key of a complete analysis that does not suit this outcome, with the cause."""
        suited = statistics_for(self.type)
        if asked.statistic not in suited:
            yield "statistic", f"A {self.type} outcome takes: {', '.join(suited)}"
        if asked.margin:
            if asked.alternative == "two-sided":
                cause = "A margin needs the alternative greater or less, whichever is better"
                yield "margin", cause
            elif self.type == "time-to-event" and asked.margin <= 1:
                yield "margin", "For a time to event, the margin is a hazard ratio above 1"
            elif self.type == "binary" and asked.margin >= 1:
                yield "margin", "For a binary outcome, the margin is a risk difference below 1"
        # Weights for a time to event are refused elsewhere, since it cannot have clusters.
        may_weigh = suited if self.type == "time-to-event" else weighted_statistics()
        if asked.weighting not in (None, "equal") and asked.statistic not in may_weigh:
            yield "weighting", weights_refusal()


class AnalysisPlan(DesignSection):
    replicates: Annotated[Count, Field(le=limits.REPLICATES)] = Field(
        EDITION_1.replicates, description="B, the number of runs in the reference set"
    )
    level: ConfidenceLevel = EDITION_1.level
    contrasts: tuple[ContrastKeys, ...] | None = Field(
        None,
        min_length=1,
        max_length=limits.CONTRASTS,
        description="With more than two arms. By default, each arm against the control, or the "
        "main effects and interactions of the factors",
    )
    prespecified: tuple[AnalysisSpec, ...] | None = Field(
        None, max_length=limits.OUTCOMES, description="Further analyses, beside each outcome's own"
    )


class Clusters(DesignSection):
    """The subjects are then clinics or wards, and outcomes come for their patients."""

    patient_column: Label = "patient"
    size: Label | None = Field(None, description="The covariate with each cluster's full size")
