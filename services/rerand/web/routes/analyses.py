"""Routes for the reference set, analyses and interim looks."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Response
from fastapi.concurrency import run_in_threadpool

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.features.analyses import actions, reading
from rerand.features.analyses.schemas import AnalysisRequest, AnalysisView, ReferenceView
from rerand.web.http.dependencies import Number, RetryKey, Viewer, may, still_running
from rerand.web.http.downloads import download, file_of
from rerand.web.http.polling import Wait, answer_new_job, wait_for_job

router = APIRouter(prefix="/v1/trials/{name}", tags=["Analyses"])

Analyst = Annotated[TrialRequest, may(Permission.ANALYSE)]


@router.get("/reference")
async def show_reference(trial_request: Viewer, wait: Wait) -> ReferenceView:
    """The reference set that closing seals: the B replays that every test compares with."""
    show = partial(reading.show_reference, trial_request)
    return await wait_for_job(show, wait)


@router.post("/analyses", status_code=201, responses=still_running(AnalysisView))
async def request_analysis(
    trial_request: Analyst,
    request: AnalysisRequest,
    response: Response,
    wait: Wait,
    key: RetryKey = None,
) -> AnalysisView:
    """Run the randomization test on one outcome of an unblinded trial.

    Asking for the same analysis again returns the first one.
    """
    number = await run_in_threadpool(
        actions.request_analysis, trial_request, request=request, key=key
    )
    location = f"/v1/trials/{trial_request.trial}/analyses/{number}"
    show = partial(reading.show_analysis, trial_request, number=number)
    return await answer_new_job(show, wait, response, location)


@router.get("/analyses")
def list_analyses(trial_request: Analyst) -> list[AnalysisView]:
    """Every analysis that has been asked for."""
    return reading.list_analyses(trial_request)


@router.get("/analyses/{number}")
async def show_analysis(trial_request: Analyst, number: Number, wait: Wait) -> AnalysisView:
    """One analysis, with its result once done."""
    show = partial(reading.show_analysis, trial_request, number=number)
    return await wait_for_job(show, wait)


@router.get("/analyses/{number}/chances", **file_of("text/csv"))
def list_chances(trial_request: Analyst, number: Number) -> Response:
    """Each subject's chance of the first arm, over the analysis's reference set, as CSV.

    With more than two arms, it has a row for each subject and arm, with the stated chance too.
    """
    lines = reading.list_chances(trial_request, number=number)
    return download(lines, "text/csv", f"{trial_request.trial}-chances.csv")


@router.post("/interim", status_code=201, responses=still_running(AnalysisView))
async def request_look(
    trial_request: Annotated[TrialRequest, may(Permission.LOOK)],
    request: AnalysisRequest,
    response: Response,
    wait: Wait,
    key: RetryKey = None,
) -> AnalysisView:
    """Analyse the cohorts so far, as a monitor. Until unblinding, nobody else sees the result.

    Repeated looks need the protocol's own stopping boundaries.
    """
    number = await run_in_threadpool(actions.request_look, trial_request, request=request, key=key)
    location = f"/v1/trials/{trial_request.trial}/analyses/{number}"
    show = partial(reading.show_analysis, trial_request, number=number)
    return await answer_new_job(show, wait, response, location)
