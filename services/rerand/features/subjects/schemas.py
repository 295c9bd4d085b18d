"""What is sent to correct or unblind a subject, and what is answered about subjects."""

from datetime import datetime
from typing import Any, Self

from pydantic import AwareDatetime, BaseModel, Field, StrictBool, model_validator

from rerand.core.views import Omitted, RequestBody
from rerand.features.cohorts.schemas import BothSites
from rerand.stats.design import Level
from rerand.text import Label, Reason


class Correction(RequestBody):
    id: Level
    reason: Reason
    covariates: dict[Label, Any] = Field({}, description="The right values of those that are wrong")
    site: Level | None = None


class SubjectChange(Correction):
    withdrawn: StrictBool | None = None
    randomized_in_error: StrictBool | None = None


class EmergencyRequest(RequestBody):
    id: Level | None = Field(None, description="Case and spaces do not matter. A code works too")
    code: Label | None = Field(None, description="The allocation code, in place of the id")
    reason: Reason = Field(description="Others will read it, so it must not guess at the arm")

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.id is None) == (self.code is None):
            raise ValueError("Give either the subject's id or their code")
        return self

    @property
    def typed(self) -> str:
        """The id or the code, whichever was given."""
        return self.id or self.code or ""


class CodeBreak(EmergencyRequest):
    told: Label = Field(description="Who learned the arm: a member's user name, or anyone's name")
    used_at: AwareDatetime


class CodeBreakView(BaseModel):
    id: str
    told: str
    used_at: datetime
    gives_away: list[str] = Field(description="Cohort-mates at your sites whose arm follows")


class Slip(BothSites):
    id: str
    site: Omitted[str] = Field(None, description="The current one")
    cohort: int
    code: str | None
    arm: str


class CodeBreakList(BaseModel):
    trial: str
    practice: bool
    printed_by: str
    printed_at: datetime
    through_cohort: int | None = Field(description="The last one that it has, if it has anyone")
    warnings: list[str]
    subjects: list[Slip]


class EmergencyNotice(BaseModel):
    requested_by: str
    requested_at: datetime
    gives_away: list[str] = Field(
        description="Cohort-mates at your sites whose arm follows, whatever this one is"
    )


class EmergencyView(EmergencyNotice):
    id: str
    arm: str
    warnings: Omitted[list[str]] = Field(None, description="If a restore puts this arm in doubt")


class SubjectView(BothSites):
    id: str
    cohort: int
    site: Omitted[str] = Field(None, description="The current one")
    code: Omitted[str] = None
    arm: Omitted[str] = Field(None, description="Never while the trial is blind")
    covariates: dict[str, Any] = Field(description="As randomized")
    corrections: dict[str, Any] = Field(description="The current values of those corrected since")
    withdrawn: bool
    randomized_in_error: bool
    emergencies: list[EmergencyNotice]


class SubjectPage(BaseModel):
    total: int
    subjects: list[SubjectView]


class Dispensing(BothSites):
    code: str
    id: str
    site: Omitted[str] = Field(None, description="The current one")
    arm: str
    withdrawn: bool
    randomized_in_error: bool
    warnings: Omitted[list[str]] = Field(None, description="If a restore puts this arm in doubt")
