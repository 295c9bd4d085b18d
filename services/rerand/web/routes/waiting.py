"""Routes for the waiting list.

A subject's id goes in the body, where any text is safe and no proxy logs it.
"""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool

from rerand import limits
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.db.tables.waiting import Place
from rerand.features.cohorts.reading import show_cohort
from rerand.features.cohorts.schemas import CohortView
from rerand.features.subjects.schemas import Correction
from rerand.features.waiting import actions, reading
from rerand.features.waiting.schemas import (
    AboutSubject,
    EarlyCut,
    RegistrationIn,
    RegistrationPreview,
    RegistrationView,
    WaitingView,
)
from rerand.web.http.dependencies import Number, RetryKey, may, may_enroll, still_running
from rerand.web.http.polling import Wait, WaitLimit, answer_new_job, wait_for_job

router = APIRouter(prefix="/v1/trials/{name}", tags=["Waiting list"])

Enroller = Annotated[TrialRequest, may_enroll(Permission.ENROLL)]
Reader = Annotated[TrialRequest, may(Permission.SEE_SUBJECTS)]


@router.post(
    "/subjects",
    status_code=201,
    responses={
        200: {"model": RegistrationPreview, "description": "A dry run"},
        **still_running(RegistrationView),
    },
)
async def register_subject(
    trial_request: Enroller,
    subject: RegistrationIn,
    response: Response,
    wait: Wait,
    key: RetryKey = None,
    dry_run: Annotated[bool, Query(description="Only show how the subject is read")] = False,
) -> RegistrationView | RegistrationPreview:
    """Put a subject on the waiting list or, if `urgent`, have them allocated at once.

    If they are urgent or fill the list, `wait` waits for their result.
    """
    if dry_run:
        response.status_code = 200
        return await run_in_threadpool(actions.preview_subject, trial_request, subject=subject)
    number = await run_in_threadpool(
        actions.register_subject, trial_request, subject=subject, key=key
    )
    view = await _answer_with_registration(trial_request, number, wait, response)
    if not subject.urgent:
        response.status_code = 201  # They are on the list, which is all that was asked.
    return view


@router.get("/waiting")
def show_waiting_list(
    trial_request: Reader,
    state: Place | Literal["all"] = Place.WAITING,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    limit: Annotated[int, Query(ge=1, le=limits.PAGE)] = 100,
) -> WaitingView:
    """Who waits at your sites and when the list is cut. `state=enrolled` gives their results."""
    wanted = None if state == "all" else Place(state)
    return reading.show_list(trial_request, state=wanted, offset=offset, limit=limit)


@router.get("/waiting/{number}")
async def show_registration(trial_request: Reader, number: Number, wait: Wait) -> RegistrationView:
    """One registration with, once allocated, the subject's arm or code and the receipt."""
    show = partial(reading.show_registration, trial_request, number=number)
    return await wait_for_job(show, wait)


@router.post("/waiting/corrections")
def correct_waiting_subject(trial_request: Enroller, change: Correction) -> RegistrationView:
    """Correct a waiting subject, who keeps their place and is randomized on the new values."""
    number = actions.correct_subject(trial_request, change=change)
    return reading.show_registration(trial_request, number=number)


@router.post("/waiting/removals")
def remove_waiting_subject(
    trial_request: Enroller, request: AboutSubject, key: RetryKey = None
) -> RegistrationView:
    """Take a subject off the list. Once they are in a cohort it is too late, and a 409."""
    number = actions.remove_subject(trial_request, request=request, key=key)
    return reading.show_registration(trial_request, number=number)


@router.post("/waiting/urgent", responses=still_running(RegistrationView))
async def hasten_waiting_subject(
    trial_request: Enroller,
    request: AboutSubject,
    response: Response,
    wait: Wait,
    key: RetryKey = None,
) -> RegistrationView:
    """Allocate a waiting subject at once, as a cohort of one, if the design allows that."""
    number = await run_in_threadpool(
        actions.hasten_subject, trial_request, request=request, key=key
    )
    return await _answer_with_registration(trial_request, number, wait, response)


@router.post("/waiting/cut", status_code=201, responses=still_running(CohortView))
async def cut_waiting_list(
    trial_request: Annotated[TrialRequest, may_enroll(Permission.STEER)],
    request: EarlyCut,
    response: Response,
    wait: Wait,
    key: RetryKey = None,
) -> CohortView:
    """Make a cohort of those who wait, before the design calls for it. **This is final**."""
    number = await run_in_threadpool(actions.cut_early, trial_request, request=request, key=key)
    location = f"/v1/trials/{trial_request.trial}/cohorts/{number}"
    show = partial(show_cohort, trial_request, number=number)
    return await answer_new_job(show, wait, response, location)


async def _answer_with_registration(
    trial_request: TrialRequest, number: int, wait: WaitLimit, response: Response
) -> RegistrationView:
    show = partial(reading.show_registration, trial_request, number=number)
    location = f"/v1/trials/{trial_request.trial}/waiting/{number}"
    return await answer_new_job(show, wait, response, location)
