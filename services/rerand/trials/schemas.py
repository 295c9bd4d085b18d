from datetime import datetime

from pydantic import BaseModel, Field

from rerand.stats.design import Design
from rerand.trials.models import State
from rerand.trials.permissions import Role
from rerand.views import Body, Omitted


class PlanView(BaseModel):
    budgets: list[int] = Field(description="s_k for each cohort, if all come as planned")
    expected_distance: float = Field(description="The final M to expect, for large cohorts")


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
    seed: Omitted[str] = Field(None, description="In hex, once the trial is unblinded")


class MemberChange(Body):
    roles: list[Role] = Field(description="All their roles. An empty list removes the member")


class MemberView(BaseModel):
    user: str
    roles: list[Role]
