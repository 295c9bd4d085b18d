"""What is sent and answered about trials, their members and their pauses."""

from datetime import datetime

from pydantic import BaseModel, Field, StrictBool

from rerand import limits
from rerand.core.schemas import ApprovalView
from rerand.core.views import Omitted, RequestBody
from rerand.db.tables.trials import State
from rerand.features.cohorts.schemas import PlanView
from rerand.roles import Role
from rerand.stats.design import Design, Level
from rerand.text import Reason, Slug


class ConfirmationView(ApprovalView):
    trial: str


class PauseChange(RequestBody):
    reason: Reason
    site: Level | None = Field(None, description="By default, the whole trial")


class PauseView(BaseModel):
    site: Omitted[str] = Field(None, description="Left out if the whole trial is paused")
    reason: str
    paused_by: str
    paused_at: datetime


class PracticeRequest(RequestBody):
    name: Slug | None = Field(None, description="Must contain `practice`. By default NAME-practice")
    members: StrictBool = Field(False, description="Give the trial's members the same roles in it")


class TrialSummary(BaseModel):
    name: str
    practice: bool = Field(description="It is for training, and treats nobody")
    state: State
    enrolled: int
    cohorts: int
    roles: list[Role] = Field(description="Yours")


class TrialView(TrialSummary):
    created_at: datetime
    design: Design
    concealed: Omitted[list[str]] = Field(
        None, description="The keys that `design` leaves out until enrollment closes"
    )
    slots: Omitted[list[str]] = Field(
        None, description="With more than two: the arm that each digit of a draw stands for, from 0"
    )
    design_version: int
    plan: PlanView
    warnings: list[str]
    chances: Omitted[dict[str, float]] = Field(
        None, description="Of each arm, for the next subject. With more than two arms or slots"
    )
    closed_from: Omitted[dict[str, int]] = Field(
        None, description="By its name, the first cohort without each arm that was closed"
    )
    algorithm: int = Field(description="The number of the draw algorithm")
    seed_commitment: str = Field(description="SHA-256 of the seed")
    public_key: str = Field(description="The Ed25519 key that signs its checkpoints, in hex")
    sites: Omitted[list[str]] = Field(None, description="Yours, if you are limited to some")
    restored: bool = Field(description="The database was restored, so the trial cannot go on yet")
    lost_cohorts: Omitted[list[int]] = Field(None, description="By receipts, and not yet back")
    paused: bool = Field(description="An investigator has paused the whole trial")
    pauses: list[PauseView] = Field(description="Of the trial, and of your sites")
    waiting: int = Field(description="How many subjects are on the waiting list, at all sites")
    emergencies: int = Field(description="How many subjects were unblinded in an emergency")
    approvals: list[ApprovalView] = Field(description="Those that wait for a second member")
    seed: Omitted[str] = Field(None, description="In hex, once the trial is unblinded")


class MemberChange(RequestBody):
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
