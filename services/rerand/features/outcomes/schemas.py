"""What is sent to record outcomes, and what is answered about them."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

from rerand.core.views import Omitted, RequestBody
from rerand.features.cohorts.schemas import Change, Notice
from rerand.text import Reason


class OutcomesOfSubject(RequestBody):
    id: str = Field(examples=["P1"])
    patient: str | None = Field(
        None, description="In a trial of clusters, where `id` is the cluster"
    )
    outcomes: dict[str, float | str | None] = Field(examples=[{"cd420": 410}])


class Amending(RequestBody):
    reason: Reason | None = Field(None, description="Needed to change a recorded value")
    digest: Annotated[str, Field(max_length=64)] | None = Field(
        None, description="From a dry run. With it, either what that showed is stored, or nothing"
    )


class OutcomesIn(Amending):
    subjects: list[OutcomesOfSubject]


class Completeness(BaseModel):
    outcome: str
    recorded: int
    missing: int


class OutcomesView(BaseModel):
    outcomes: list[Completeness]


class OutcomesReceipt(OutcomesView):
    stored: int = Field(description="How many values were new or amended")
    warnings: list[Notice] = Field([], description="The same as in a dry run. They stopped nothing")


class OutcomeSummary(Completeness):
    """As it would stand afterwards, at the caller's sites. Nothing is by arm."""

    sent: int = Field(description="The rows that were sent with a value of this outcome")
    events_sent: Omitted[int] = Field(None, description="The events among them")
    events: Omitted[int] = Field(None, description="The events in all, with those on record")
    missing_ids: list[str] = Field(description="The first 1,000 of those who would still lack it")


class OutcomeChange(Change):
    """A recorded value that would be replaced or, if `now` is null, taken back."""

    patient: Omitted[str] = None


class OutcomesDryRun(BaseModel):
    """The outcomes as they were read, and what they would do. Nothing is stored."""

    subjects: list[dict[str, Any]] = Field(description="In the form that the route takes")
    rows: list[int] = Field(description="Each subject's row in the file, or position in JSON")
    read_as: dict[str, Any]
    outcomes: list[OutcomeSummary]
    new: int = Field(description="How many values would be added")
    amended: int = Field(description="How many recorded values would change")
    changed: list[OutcomeChange] = Field(description="The first 10,000 of those")
    needs_reason: bool = Field(description="Recorded values would change, and no reason was given")
    warnings: list[Notice]
    digest: str = Field(description="Send it with the outcomes, to store exactly this or nothing")
