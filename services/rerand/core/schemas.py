"""Checkpoints and approvals as the API shows them, which several features do."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from rerand.core.views import Omitted, RequestBody
from rerand.db.tables.trials import Step


class Fingerprints(RequestBody):
    subjects: str
    arms: str


class Checkpoint(RequestBody):
    """A signed statement of how far the log had got. With a cohort, it is that cohort's receipt."""

    log: str
    length: int
    head: str = Field(description="The hash of event number `length`")
    time: str
    cohort: Omitted[int] = None
    fingerprints: Omitted[Fingerprints] = Field(None, description="They give nothing away")
    signature: str = Field(description="Ed25519, by the key in the log's first event")


class ApprovalView(BaseModel):
    number: int
    step: Step = Field(description="New unblinded roles, a return after a reset, or unblinding")
    details: dict[str, Any]
    status: Literal["pending", "approved", "declined"]
    requested_by: str
    requested_at: datetime
    decided_by: Omitted[str] = None
    approvers: Omitted[list[str]] = Field(None, description="If pending, the members who may")
    needs_administrator: Omitted[bool] = Field(None, description="No member may, so one confirms")
    next_step: Omitted[str] = Field(None, description="If pending, who must act, in a sentence")
