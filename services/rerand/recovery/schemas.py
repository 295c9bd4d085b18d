from pydantic import Field

from rerand.audit.schemas import Checkpoint
from rerand.cohorts.schemas import CohortIn
from rerand.text import Reason
from rerand.views import Body


class Proof(Body):
    receipt: Checkpoint


class LostCohort(CohortIn, Proof):
    pass


class Recovery(Body):
    cohorts: int = Field(
        ge=0, lt=2**31, description="How many the trial really has, by every site's receipts"
    )
    reason: Reason = Field(description="How you know that no other was lost")
