from pydantic import BaseModel, Field

from rerand.text import Reason
from rerand.views import Body


class OutcomesOfSubject(Body):
    id: str = Field(examples=["P1"])
    patient: str | None = Field(
        None, description="In a trial of clusters, where `id` is the cluster"
    )
    outcomes: dict[str, float | None] = Field(examples=[{"cd420": 410}])


class Amending(Body):
    reason: Reason | None = Field(None, description="Needed to change a recorded value")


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
