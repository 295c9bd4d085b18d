from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from rerand.api import uploads
from rerand.api.dependencies import (
    Number,
    RetryKey,
    Viewer,
    Wait,
    download,
    file_of,
    finished,
    may,
    started,
    still_running,
)
from rerand.cohorts import actions, reading
from rerand.cohorts.schemas import CohortIn, CohortSummary, CohortView, DryRun
from rerand.trials.access import Call
from rerand.trials.permissions import Permission

router = APIRouter(prefix="/v1/trials/{name}/cohorts", tags=["Cohorts"])


@router.post(
    "",
    status_code=201,
    responses={200: {"model": DryRun, "description": "A dry run"}, **still_running(CohortView)},
    openapi_extra=uploads.documented(CohortIn),
)
async def enroll_cohort(
    call: Annotated[Call, may(Permission.ENROLL)],
    request: Request,
    response: Response,
    key: RetryKey = None,
    wait: Wait = 0,
    dry_run: Annotated[bool, Query(description="Only show how the subjects are read")] = False,
    encoding: uploads.Encoding = None,
) -> CohortView | DryRun:
    """Enroll the next cohort, from JSON or a CSV file, and have it allocated.

    **This is final**: a cohort cannot be cancelled, edited or drawn again. Send an
    `Idempotency-Key`, so that the request is safe to repeat if the answer is lost.
    """
    source = (await uploads.submission(request, encoding)).source
    if dry_run:
        response.status_code = 200
        return await run_in_threadpool(actions.preview_cohort, call, source=source)
    number, new = await run_in_threadpool(actions.enroll_cohort, call, source=source, key=key)
    if not new:
        response.headers["Idempotent-Replayed"] = "true"
    location = f"/v1/trials/{call.trial}/cohorts/{number}"
    return await started(
        partial(reading.show_cohort, call, number=number), wait, response, location
    )


@router.get("")
def list_cohorts(call: Viewer) -> list[CohortSummary]:
    """Every cohort so far, without its assignments."""
    return reading.list_cohorts(call)


@router.get("/{k}")
async def show_cohort(call: Viewer, k: Number, wait: Wait = 0) -> CohortView:
    """A cohort's arms or codes, its receipt and, for roles that may see it, its balance."""
    return await finished(partial(reading.show_cohort, call, number=k), wait)


@router.get("/{k}/draws", **file_of("text/csv"))
def list_draws(call: Annotated[Call, may(Permission.SEE_BALANCE)], k: Number) -> Response:
    """Every candidate that was drawn, as CSV: `draw,distance,accepted,assignment`.

    `assignment` has a character for each subject in submitted order, `1` for the first arm.
    """
    lines = reading.list_draws(call, number=k)
    return download(lines, "text/csv", f"{call.trial}-cohort-{k}-draws.csv")
