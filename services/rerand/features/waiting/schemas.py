"""What is sent to change the waiting list, and what is answered about it."""

from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field, StrictBool, model_validator

from rerand.core.schemas import Checkpoint
from rerand.core.views import JobView, Omitted, RequestBody
from rerand.db.tables.waiting import Place
from rerand.features.cohorts.schemas import BothSites
from rerand.stats.design import Level
from rerand.stats.design.waiting import WaitingList
from rerand.text import Label, Reason


class RegistrationIn(RequestBody):
    id: Level = Field(examples=["P1"])
    site: Level | None = Field(None, description="If the design has one. By default, your only one")
    covariates: dict[Label, Any] = Field(examples=[{"age": 61, "white": "no"}])
    confirmations: dict[Label, Any] = Field({}, description="True for each that the design lists")
    urgent: StrictBool = Field(False, description="Allocate at once, as a cohort of one")
    reason: Reason | None = Field(None, description="Why the subject cannot wait")

    @model_validator(mode="after")
    def _reason_for_urgency(self) -> Self:
        if self.reason and not self.urgent:
            raise ValueError("A reason is for an urgent subject only")
        return self


class AboutSubject(RequestBody):
    id: Level
    reason: Reason


class EarlyCut(RequestBody):
    reason: Reason


class RegistrationPreview(BaseModel):
    """The subject as read. Nothing is stored."""

    subjects: list[dict[str, Any]]
    warnings: Omitted[list[str]] = None


class RegistrationView(BothSites, JobView):
    """`status` is pending only while a worker is to cut or allocate this subject's cohort."""

    number: int = Field(description="Its turn, across all sites. A cohort is in this order")
    id: str
    state: Place
    site: Omitted[str] = Field(None, description="Once enrolled, the one at randomization")
    covariates: dict[str, Any] = Field(description="Once enrolled, as randomized")
    corrections: Omitted[dict[str, Any]] = Field(
        None, description="The current values of those corrected since randomization"
    )
    registered_by: str
    registered_at: datetime
    cohort: Omitted[int] = None
    code: Omitted[str] = Field(None, description="Once allocated, in a blinded trial")
    arm: Omitted[str] = Field(None, description="Once allocated. Never while the trial is blind")
    receipt: Omitted[Checkpoint] = Field(None, description="The cohort's. Left out of lists")
    warnings: Omitted[list[str]] = Field(None, description="Left out of lists")


class WaitingView(BaseModel):
    rule: Omitted[WaitingList] = Field(None, description="If the design has a waiting list")
    waiting: int = Field(description="At all sites")
    held: int = Field(description="Of those, how many a pause or a restore keeps from being cut")
    cut_due: Omitted[datetime] = Field(
        None, description="When the list is cut if nobody else comes"
    )
    error: Omitted[str] = Field(None, description="Why the last cut failed, if it did")
    total: int = Field(description="How many registrations match, at your sites")
    subjects: list[RegistrationView]
