"""What is sent to amend a design, and what is answered about amendments."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, Field, StrictBool

from rerand import limits
from rerand.core.views import Omitted, RequestBody
from rerand.features.cohorts.schemas import Outlook
from rerand.stats.design import AnalysisSpec, Count, Design, Level, Number, Outcome
from rerand.stats.design.keys import Ceiling
from rerand.stats.design.waiting import WaitingList
from rerand.text import Label, Reason


class Range(RequestBody):
    """An end that is left out stays as it is, and null takes it away."""

    min: Number | None = None
    max: Number | None = None


class ArmToClose(RequestBody):
    arm: Label
    on_outcomes: StrictBool = Field(
        description="Whether the decision looked at this trial's outcomes, as in an interim look"
    )


class AmendmentIn(RequestBody):
    """A whole new `design`, or shortcuts. If both, the shortcuts apply to the new design."""

    reason: Reason | None = Field(None, description="Needed, except in a dry run")
    based_on: Count | None = Field(None, description="Refuse unless this is the current version")
    design: Design | None = None
    add_sites: list[Level] = Field([], description="Also as levels, if the site is a covariate")
    add_levels: dict[Label, list[Level]] = Field({}, description="By covariate")
    add_aliases: dict[Label, list[Level]] = Field({}, description="Other names, by column")
    add_level_aliases: dict[Label, dict[Level, list[Level]]] = Field(
        {}, description="By covariate and level"
    )
    ranges: dict[Label, Range] = Field({}, description="Wider ones, by covariate")
    add_outcomes: list[Outcome] = Field([], description="In the form of the design's outcomes")
    add_analyses: list[AnalysisSpec] = Field([], description="They count as pre-specified")
    planned_size: Ceiling | None = Field(None, description="In all, with those already enrolled")
    cohort_size: Annotated[Count, Field(le=limits.COHORT_SUBJECTS)] | None = Field(
        None, description="Of the cohorts to come, in the plan and on the waiting list"
    )
    remaining_budget: Annotated[Count, Field(le=limits.BUDGET)] | None = Field(
        None, description="Expected draws for the cohorts to come"
    )
    ceiling: Ceiling | None = Field(None, description="Null takes it away")
    site_ceilings: dict[Level, Ceiling | None] = Field({}, description="Null takes one away")
    waiting_list: WaitingList | None = Field(None, description="In place of the present rule")
    close_arms: list[ArmToClose] = Field(
        [], max_length=limits.ARMS, description="They take no more subjects, and never open again"
    )


class ChangeView(BaseModel):
    key: str
    was: Any
    now: Any

    @property
    def is_of_an_arm(self) -> bool:
        return self.key.startswith("arms[")


class ClosureView(BaseModel):
    arm: str
    on_outcomes: bool = Field(description="If so, the test is no longer exact for this arm")
    interim_looks: int = Field(description="How many were taken before the amendment")
    in_words: str


class ChanceView(BaseModel):
    """A new subject's chance of an arm, before the amendment and after it."""

    arm: str
    was: float
    now: float


class Effect(BaseModel):
    before: Outlook
    after: Outlook
    warnings: list[str]


class AmendmentView(BaseModel):
    version: int
    stored: bool = Field(description="False in a dry run")
    first_cohort: int = Field(description="It holds from this cohort on. Earlier ones stay")
    reason: Omitted[str] = None
    amended_by: Omitted[str] = None
    amended_at: Omitted[datetime] = None
    changes: list[ChangeView]
    closures: Omitted[list[ClosureView]] = Field(None, description="The arms that it closes")
    chances: Omitted[list[ChanceView]] = Field(None, description="If it closes any")
    design: Design
    effect: Omitted[Effect] = Field(None, description="In the answer to the request only")
