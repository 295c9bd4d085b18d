from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field, StrictBool, model_validator

from rerand.stats.design import Level
from rerand.text import Label, Reason
from rerand.views import Body, Omitted


class Correction(Body):
    id: Level
    reason: Reason
    covariates: dict[Label, Any] = Field({}, description="The right values of those that are wrong")
    site: Level | None = None


class SubjectChange(Correction):
    withdrawn: StrictBool | None = None
    randomized_in_error: StrictBool | None = None


class EmergencyRequest(Body):
    id: Level | None = None
    code: Label | None = Field(None, description="The allocation code, in place of the id")
    reason: Reason = Field(description="Others will read it, so it must not guess at the arm")

    @model_validator(mode="after")
    def _one_subject(self) -> Self:
        if (self.id is None) == (self.code is None):
            raise ValueError("Give either the subject's id or their code")
        return self


class EmergencyNotice(BaseModel):
    requested_by: str
    requested_at: datetime
    gives_away: list[str] = Field(
        description="Cohort-mates at your sites whose arm follows, whatever this one is"
    )


class EmergencyView(EmergencyNotice):
    id: str
    arm: str


class SubjectView(BaseModel):
    id: str
    cohort: int
    site: Omitted[str] = None
    code: Omitted[str] = None
    arm: Omitted[str] = Field(None, description="Never while the trial is blind")
    covariates: dict[str, Any] = Field(description="As randomized")
    corrections: dict[str, Any]
    withdrawn: bool
    randomized_in_error: bool
    emergencies: list[EmergencyNotice]


class SubjectPage(BaseModel):
    total: int
    subjects: list[SubjectView]


class Dispensing(BaseModel):
    code: str
    id: str
    site: Omitted[str] = None
    arm: str
    withdrawn: bool
    randomized_in_error: bool
