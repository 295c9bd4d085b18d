"""What is sent to enroll a cohort, and what is answered about cohorts."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from rerand.core.schemas import Checkpoint
from rerand.core.views import JobView, Omitted, RequestBody
from rerand.faults import Fault
from rerand.stats.rules import Reason


class SubjectIn(RequestBody):
    id: str = Field(examples=["P1"])
    site: str | None = Field(None, description="If the design has a site_column")
    covariates: dict[str, float | str | None] = Field(examples=[{"age": 61, "white": "no"}])
    confirmations: dict[str, bool] | None = Field(None, description="If the design asks for any")


class CohortIn(RequestBody):
    subjects: list[SubjectIn]


class Notice(BaseModel):
    """Worth a look, though it stops nothing."""

    message: str
    row: Omitted[int] = None
    column: Omitted[str] = None


def as_notices(warnings: Iterable[Fault]) -> list[Notice]:
    return [Notice(**vars(warning)) for warning in warnings]


class Change(Notice):
    """A value of an enrolled subject that differs in the file. The record stays as it is."""

    id: str
    was: float | str | None
    now: float | str | None


class Remarks(BaseModel):
    warnings: list[Notice] = []
    skipped: int = Field(0, description="With skip_enrolled: how many were enrolled before")
    changed: list[Change] = []


class DryRun(Remarks):
    """The cohort as it was read. Nothing is stored or drawn."""

    subjects: list[dict[str, Any]]
    rows: list[int] = Field(description="Each subject's row in the file, or position in JSON")
    read_as: dict[str, Any]
    blinding_warning: Omitted[str] = Field(
        None, description="If one known arm would tell much about the rest. It is also in warnings"
    )
    chance_warning: Omitted[str] = Field(
        None, description="If someone's chance of an arm would be near 0 or 1. Also in warnings"
    )
    enrolled_as: Omitted[int] = Field(None, description="The cohort, if this key has enrolled one")


class BothSites(BaseModel):
    """Each view's own `site` is one of the two, and its description says which."""

    site_at_randomization: Omitted[str] = Field(None, description="If the site was corrected since")
    current_site: Omitted[str] = Field(None, description="If it is not the site at randomization")


def both_sites(at_randomization: str | None, current: str | None) -> dict[str, Any]:
    """Fill the fields of `BothSites`, which are left out unless the two differ."""
    if at_randomization == current:
        return {}
    return {"site_at_randomization": at_randomization, "current_site": current}


class AssignmentView(BothSites):
    id: str
    site: Omitted[str] = Field(None, description="The one at randomization")
    code: Omitted[str] = Field(None, description="In a blinded trial, what the pharmacist looks up")
    arm: Omitted[str] = Field(None, description="For roles that may see it")


class BalanceView(BaseModel):
    previous: float = Field(description="M after the cohort before")
    threshold: float | None = Field(description="a_k, or null if there was none")
    distance: float = Field(description="M of the accepted draw, over everyone enrolled")
    budget: int = Field(description="s_k: about one draw in this many is acceptable")
    cap: int = Field(description="c_k: the most draws allowed")
    draws: int = Field(description="How many were drawn")
    accepted: int = Field(description="Which draw was accepted, from 1")
    fallback: bool = Field(description="No draw met the threshold, so the best was taken")
    reason: Reason
    bounds: Omitted[list[float | None]] = Field(None, description="Each score's own threshold")
    rank: int = Field(description="r: the independent directions among the covariates")
    arms: Omitted[int] = Field(
        None, description="With more than two arms or slots: how many arms were open"
    )
    slots: Omitted[int] = Field(None, description="With those: how many open slots M is among")
    plain_distance: Omitted[int] = Field(
        None,
        description="With those, about what a Mahalanobis M averages with no balancing: "
        "r × (slots − 1). With two, it is r",
    )


class CohortSummary(JobView):
    number: int
    size: int
    submitted_by: str
    submitted_at: datetime
    balance: Omitted[BalanceView] = None


class CohortView(CohortSummary):
    assignments: list[AssignmentView] = Field(description="In submitted order, once done")
    receipt: Omitted[Checkpoint] = Field(None, description="Keep it, away from the server")


class Enrolled(CohortView):
    """With what there is to say of the file."""

    warnings: Omitted[list[Notice]] = None
    skipped: Omitted[int] = None
    changed: Omitted[list[Change]] = None


class PlanView(BaseModel):
    budgets: list[int] = Field(description="s_k for each cohort, if all come as planned")
    expected_distance: float | None = Field(
        description="The final M to expect, if a formula gives it"
    )


class Outlook(PlanView):
    """`budgets` has those of the cohorts so far, and then those to come."""

    planned_size: int
    remaining_cohorts: int
    remaining_budget: int
    columns: int = Field(description="p: the coded covariates")
    plain_distance: Omitted[int] = Field(
        None, description="The M of no balancing, with more than two slots. With two, it is p"
    )
