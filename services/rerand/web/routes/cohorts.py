"""Routes for enrolling a cohort, and for reading its assignments and its draws."""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.features.cohorts import actions, downloads, reading
from rerand.features.cohorts.schemas import CohortIn, CohortSummary, CohortView, DryRun, Enrolled
from rerand.record import excel
from rerand.web.http import uploads
from rerand.web.http.dependencies import Number, RetryKey, Viewer, may, may_enroll, still_running
from rerand.web.http.downloads import download, download_assignments, file_of
from rerand.web.http.polling import Wait, answer_new_job, wait_for_job

router = APIRouter(prefix="/v1/trials/{name}", tags=["Cohorts"])

FileFormat = Annotated[
    Literal["csv", "excel-csv", "xlsx"],
    Query(alias="format", description='excel-csv writes the id 0001 as ="0001", for Excel alone'),
]


@router.post(
    "/cohorts",
    status_code=201,
    responses={200: {"model": DryRun, "description": "A dry run"}, **still_running(Enrolled)},
    openapi_extra=uploads.documented(CohortIn),
)
async def enroll_cohort(
    trial_request: Annotated[TrialRequest, may_enroll(Permission.ENROLL)],
    request: Request,
    response: Response,
    wait: Wait,
    key: RetryKey = None,
    dry_run: Annotated[bool, Query(description="Only show how the subjects are read")] = False,
    options: uploads.ReadOptionsQuery = None,
) -> Enrolled | DryRun:
    """Enroll the next cohort, from JSON or a file, and have it allocated.

    **This is final**: a cohort cannot be cancelled, edited or drawn again. Send an
    `Idempotency-Key`, so that the request is safe to repeat if the answer is lost.
    """
    sent = await uploads.read_submission(request, options)
    if dry_run:
        response.status_code = 200
        return await run_in_threadpool(
            actions.preview_cohort, trial_request, source=sent.source, key=key
        )
    number, is_new, remarks = await run_in_threadpool(
        actions.enroll_with_remarks, trial_request, source=sent.source, key=key
    )
    if not is_new:
        response.headers["Idempotent-Replayed"] = "true"
    location = f"/v1/trials/{trial_request.trial}/cohorts/{number}"
    show = partial(reading.show_cohort, trial_request, number=number)
    cohort = await answer_new_job(show, wait, response, location)
    given_remarks = {name: remark for name, remark in remarks if remark}
    return Enrolled(**dict(cohort), **given_remarks)


@router.get("/cohorts")
def list_cohorts(trial_request: Viewer) -> list[CohortSummary]:
    """Every cohort so far, without its assignments."""
    return reading.list_cohorts(trial_request)


@router.get("/cohorts/{k}")
async def show_cohort(trial_request: Viewer, k: Number, wait: Wait) -> CohortView:
    """A cohort's arms or codes, its receipt and, for roles that may see it, its balance."""
    show = partial(reading.show_cohort, trial_request, number=k)
    return await wait_for_job(show, wait)


@router.get("/cohorts/{k}/draws", **file_of("text/csv"))
def list_draws(
    trial_request: Annotated[TrialRequest, may(Permission.SEE_BALANCE)], k: Number
) -> Response:
    """Every candidate that was drawn, as CSV: `draw,distance,accepted,assignment`.

    `assignment` has a character for each subject in submitted order, `1` for the first arm. With
    more than two arms or slots it is the index of their slot, from 0, in the trial's `slots`.
    """
    lines = reading.list_draws(trial_request, number=k)
    return download(lines, "text/csv", f"{trial_request.trial}-cohort-{k}-draws.csv")


@router.get("/cohorts/{k}/assignments", **file_of("text/csv", excel.XLSX))
def cohort_assignments(trial_request: Viewer, k: Number, form: FileFormat = "csv") -> Response:
    """A cohort's arms or codes, as a table to merge by id."""
    table = downloads.cohort_assignments(trial_request, number=k)
    return download_assignments(table, form, f"{trial_request.trial}-cohort-{k}-assignments")


@router.get("/assignments", **file_of("text/csv", excel.XLSX))
def trial_assignments(trial_request: Viewer, form: FileFormat = "csv") -> Response:
    """The arms or codes of everyone allocated so far, as a table to merge by id."""
    table = downloads.trial_assignments(trial_request)
    return download_assignments(table, form, f"{trial_request.trial}-assignments")
