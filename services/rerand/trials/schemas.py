from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from rerand import limits
from rerand.roles import Role
from rerand.stats.design import Design, Level
from rerand.trials.models import Approval, State, Step
from rerand.views import Body, Omitted


class PlanView(BaseModel):
    budgets: list[int] = Field(description="s_k for each cohort, if all come as planned")
    expected_distance: float | None = Field(
        description="The final M to expect, if a formula gives it"
    )


class ApprovalView(BaseModel):
    number: int
    step: Step = Field(description="New unblinded roles, a return after a reset, or unblinding")
    details: dict[str, Any]
    status: Literal["pending", "approved", "declined"]
    requested_by: str
    requested_at: datetime
    decided_by: Omitted[str] = None


class TrialSummary(BaseModel):
    name: str
    state: State
    enrolled: int
    cohorts: int
    roles: list[Role] = Field(description="Yours")


class TrialView(TrialSummary):
    created_at: datetime
    design: Design
    design_version: int
    plan: PlanView
    warnings: list[str]
    algorithm: int = Field(description="The number of the draw algorithm")
    seed_commitment: str = Field(description="SHA-256 of the seed")
    public_key: str = Field(description="The Ed25519 key that signs its checkpoints, in hex")
    sites: Omitted[list[str]] = Field(None, description="Yours, if you are limited to some")
    restored: bool = Field(description="Enrollment is paused, since the database was restored")
    emergencies: int = Field(description="How many subjects were unblinded in an emergency")
    approvals: list[ApprovalView] = Field(description="Those that wait for a second member")
    seed: Omitted[str] = Field(None, description="In hex, once the trial is unblinded")


class MemberChange(Body):
    roles: list[Role] = Field(description="All their roles. An empty list removes the member")
    sites: list[Level] | None = Field(
        None,
        min_length=1,
        max_length=limits.SITES,
        description="Limits a coordinator or a pharmacist to these. By default, all",
    )


class MemberView(BaseModel):
    user: str
    roles: list[Role]
    sites: Omitted[list[str]] = None
    doubted: Omitted[bool] = Field(None, description="Reset, and waiting for approval to return")
    approval: Omitted[ApprovalView] = Field(None, description="If the change takes a second member")


def approval_view(approval: Approval) -> ApprovalView:
    return ApprovalView.model_validate(approval, from_attributes=True)
