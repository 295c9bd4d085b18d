"""What is sent to reconcile a trial after a restore, and what is saved in case of one."""

import json
from typing import Any

from pydantic import BaseModel, Field

from rerand.core.schemas import Checkpoint
from rerand.core.views import RequestBody
from rerand.faults import Fault, InputError
from rerand.features.cohorts.schemas import CohortIn
from rerand.stats.design import Design
from rerand.text import Reason


class Proof(RequestBody):
    receipt: Checkpoint | None = Field(None, description="By default, the server's own copy")
    design: Design | None = Field(None, description="The cohort's, if an amendment was lost too")


class LostCohort(CohortIn, Proof):
    pass


class SavedCohort(BaseModel):
    """As it stands, it is the body that enters the cohort again. It holds no arm."""

    subjects: list[dict[str, Any]]
    receipt: Checkpoint
    design: Design


class Recovery(RequestBody):
    cohorts: int = Field(
        ge=0, lt=2**31, description="How many the trial really has, by every site's receipts"
    )
    waiting: int | None = Field(
        None, ge=0, lt=2**31, description="How many on the waiting list the sites have confirmed"
    )
    unrecoverable_from: int | None = Field(
        None, ge=1, lt=2**31, description="The first lost cohort, if it can never be brought back"
    )
    reason: Reason = Field(description="How you know that no other was lost")


def parse_checkpoint(text: str | bytes) -> dict[str, Any]:
    """Read a receipt or a checkpoint from the file that a member has kept."""
    try:
        # Python's own parser also takes the UTF-16 and the byte order mark that Windows writes.
        return Checkpoint.model_validate(json.loads(text)).model_dump()
    except (ValueError, RecursionError):
        fault = Fault("That is not a cohort's receipt, nor a checkpoint", column="receipt")
        raise InputError("Nothing was stored", [fault]) from None
