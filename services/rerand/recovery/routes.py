import json
from contextlib import suppress
from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from rerand.api import uploads
from rerand.api.dependencies import Manager, Wait, started, still_running
from rerand.cohorts.reading import show_cohort
from rerand.cohorts.schemas import CohortView
from rerand.faults import validated
from rerand.recovery import actions
from rerand.recovery.schemas import LostCohort, Proof, Recovery
from rerand.trials.actions import show_trial
from rerand.trials.schemas import TrialView

router = APIRouter(prefix="/v1/trials/{name}/recovery", tags=["After a restore"])

_AS_FIELD = {"type": "string", "description": "The receipt, as JSON"}


@router.post(
    "/cohorts",
    status_code=201,
    responses=still_running(CohortView),
    openapi_extra=uploads.documented(LostCohort, receipt=_AS_FIELD),
)
async def reenter_cohort(
    call: Manager,
    request: Request,
    response: Response,
    wait: Wait = 0,
    encoding: uploads.Encoding = None,
) -> CohortView:
    """Enter a cohort that a restore lost, with its receipt. It gets the arms and codes it had."""
    sent = await uploads.submission(request, encoding, "receipt")
    if isinstance(text := sent.fields.get("receipt"), str):
        with suppress(ValueError, RecursionError):
            sent.fields["receipt"] = json.loads(text)
    receipt = validated(Proof, sent.fields, "The receipt is not valid").receipt.model_dump()
    number = await run_in_threadpool(
        actions.reenter_cohort, call, source=sent.source, receipt=receipt
    )
    location = f"/v1/trials/{call.trial}/cohorts/{number}"
    return await started(partial(show_cohort, call, number=number), wait, response, location)


@router.post("")
def resume_enrollment(call: Manager, recovery: Recovery) -> TrialView:
    """Record that no cohort is still missing after a restore, so that enrollment can go on."""
    actions.resume_enrollment(call, recovery=recovery)
    return show_trial(call)
