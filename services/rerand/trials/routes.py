from functools import partial

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from rerand.analyses.actions import show_reference
from rerand.analyses.schemas import ReferenceView
from rerand.api.dependencies import (
    Caller,
    Manager,
    Name,
    RetryKey,
    TheService,
    Viewer,
    Wait,
    started,
    still_running,
)
from rerand.jobs import queue
from rerand.stats.design import Design
from rerand.trials import actions, lifecycle, members
from rerand.trials.schemas import MemberChange, MemberView, TrialSummary, TrialView

router = APIRouter(prefix="/v1/trials", tags=["Trials"])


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
    return actions.list_trials(service, actor=actor)


@router.get("/{name}")
def show_trial(call: Viewer) -> TrialView:
    """The trial's state, design and plan, and its seed once unblinded."""
    return actions.show_trial(call)


@router.get("/{name}/members")
def list_members(call: Viewer) -> list[MemberView]:
    """Everyone who has a role in the trial."""
    return members.list_members(call)


@router.put("/{name}/members/{user}")
def set_member(call: Manager, user: Name, change: MemberChange) -> MemberView:
    """Give a user these roles, in place of any that they had."""
    return members.set_member(call, name=user, change=change)


@router.post("/{name}/close", responses=still_running(ReferenceView))
async def close_trial(call: Manager, response: Response, wait: Wait = 0) -> ReferenceView:
    """End enrollment for good. A job replays the trial B times and seals that reference set."""
    await run_in_threadpool(lifecycle.close_trial, call)
    location = f"/v1/trials/{call.trial}/reference"
    return await started(partial(show_reference, call), wait, response, location)


@router.post("/{name}/lock")
def lock_trial(call: Manager) -> TrialView:
    """Freeze the outcomes for good. Any that are missing stay missing."""
    lifecycle.lock_trial(call)
    return actions.show_trial(call)


@router.post("/{name}/unblind")
def unblind_trial(call: Manager) -> TrialView:
    """Reveal the seed, so that the trial can be analysed and anyone can replay it."""
    lifecycle.unblind_trial(call)
    return actions.show_trial(call)


@router.post("/{name}/retry")
def retry_jobs(call: Manager) -> dict[str, int]:
    """Run the trial's failed jobs again. A retry gives the result that the job would have given."""
    return {"retried": queue.retry_failed(call)}
