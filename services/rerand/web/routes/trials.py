"""Routes for creating a trial, for its members and approvals, and for the steps that end it."""

from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from rerand.core import queue
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import ApprovalView
from rerand.features.analyses.reading import show_reference
from rerand.features.analyses.schemas import ReferenceView
from rerand.features.trials import actions, decisions, lifecycle, members, pauses, practice, reading
from rerand.features.trials.schemas import (
    MemberChange,
    MemberView,
    PauseChange,
    PracticeRequest,
    TrialSummary,
    TrialView,
)
from rerand.stats.design import Design
from rerand.web.http.dependencies import (
    Caller,
    Manager,
    Name,
    Number,
    RetryKey,
    TheService,
    Viewer,
    may,
    still_running,
)
from rerand.web.http.polling import Wait, answer_new_job

router = APIRouter(prefix="/v1/trials", tags=["Trials"])

Pauser = Annotated[TrialRequest, may(Permission.STEER)]
Approver = Annotated[TrialRequest, may(Permission.APPROVE)]


def _awaiting_approval(view: type) -> dict[int | str, dict[str, Any]]:
    return {202: {"model": view, "description": "Nothing changes until a second member approves"}}


@router.post("", status_code=201)
def create_trial(
    service: TheService, actor: Caller, design: Design, response: Response, key: RetryKey = None
) -> TrialView:
    """Fix a design and commit to a secret seed. You become the trial's investigator.

    Read the `warnings` in the answer before you enroll anyone.
    """
    response.headers["Location"] = f"/v1/trials/{design.name}"
    return actions.create_trial(service, actor=actor, design=design, key=key)


@router.get("")
def list_trials(service: TheService, actor: Caller) -> list[TrialSummary]:
    """The trials of which you are a member."""
    return reading.list_trials(service, actor=actor)


@router.get("/{name}")
def show_trial(trial_request: Viewer) -> TrialView:
    """The trial's state, design and plan, and its seed once unblinded."""
    return reading.show_trial(trial_request)


@router.get("/{name}/members")
def list_members(trial_request: Viewer) -> list[MemberView]:
    """Everyone who has a role in the trial."""
    return reading.list_members(trial_request)


@router.put("/{name}/members/{user}", responses=_awaiting_approval(MemberView))
def set_member(
    trial_request: Manager, user: Name, change: MemberChange, response: Response
) -> MemberView:
    """Give a user these roles and sites, in place of any that they had.

    Once a blinded trial has a cohort, a second member must approve a new unblinded role.
    """
    view = members.set_member(trial_request, name=user, change=change)
    if view.approval and view.approval.status == "pending":
        response.status_code = 202
    return view


@router.get("/{name}/approvals")
def list_approvals(trial_request: Viewer) -> list[ApprovalView]:
    """Every request for a second member's approval, and what became of it."""
    return reading.list_approvals(trial_request)


@router.post("/{name}/approvals/{number}/approve")
def approve(service: TheService, actor: Caller, name: Name, number: Number) -> ApprovalView:
    """Approve a request as one of its `approvers`. The step is then taken at once.

    If it `needs_administrator`, an administrator confirms it here.
    """
    return decisions.approve(TrialRequest(service, actor, name), number=number)


@router.post("/{name}/approvals/{number}/decline")
def decline(service: TheService, actor: Caller, name: Name, number: Number) -> ApprovalView:
    """Decline a request, or take back your own."""
    return decisions.decline(TrialRequest(service, actor, name), number=number)


@router.post("/{name}/pause")
def pause_enrollment(trial_request: Pauser, change: PauseChange) -> TrialView:
    """Stop enrolling, in the whole trial or at one site. Those who wait keep their places."""
    pauses.pause(trial_request, change=change)
    return reading.show_trial(trial_request)


@router.post("/{name}/resume")
def end_pause(trial_request: Pauser, change: PauseChange) -> TrialView:
    """End the pause of the whole trial, or of one site."""
    pauses.resume(trial_request, change=change)
    return reading.show_trial(trial_request)


@router.post("/{name}/practice", status_code=201)
def copy_for_practice(
    trial_request: Manager,
    response: Response,
    request: PracticeRequest | None = None,
    key: RetryKey = None,
) -> TrialView:
    """Make a trial for training, with the current design, a seed of its own and no subjects."""
    view = practice.copy_trial(trial_request, request=request or PracticeRequest(), key=key)
    response.headers["Location"] = f"/v1/trials/{view.name}"
    return view


@router.post("/{name}/close", responses=still_running(ReferenceView))
async def close_trial(trial_request: Manager, response: Response, wait: Wait) -> ReferenceView:
    """End enrollment for good. A job replays the trial B times and seals that reference set."""
    await run_in_threadpool(lifecycle.close_trial, trial_request)
    location = f"/v1/trials/{trial_request.trial}/reference"
    show = partial(show_reference, trial_request)
    return await answer_new_job(show, wait, response, location)


@router.post("/{name}/lock")
def lock_trial(trial_request: Manager) -> TrialView:
    """Freeze the outcomes for good. Any that are missing stay missing."""
    lifecycle.lock_trial(trial_request)
    return reading.show_trial(trial_request)


@router.post("/{name}/unblind", responses=_awaiting_approval(TrialView))
def unblind_trial(trial_request: Approver, response: Response) -> TrialView:
    """Reveal the arms and the seed, so that the trial can be analysed and anyone can replay it.

    A blinded trial takes two: an investigator calls this, and then any other member does.
    """
    lifecycle.unblind_trial(trial_request)
    view = reading.show_trial(trial_request)
    awaits_approval = view.seed is None
    if awaits_approval:
        response.status_code = 202
    return view


@router.post("/{name}/retry")
def retry_jobs(trial_request: Manager) -> dict[str, int]:
    """Run the trial's failed jobs again. A retry gives the result that the job would have given."""
    return {"retried": queue.retry_failed(trial_request)}
