"""Routes for noticing a restore, and for bringing back the cohorts that it lost."""

import json
from contextlib import suppress
from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from rerand.core.schemas import Checkpoint
from rerand.faults import validated
from rerand.features.cohorts.reading import show_cohort
from rerand.features.cohorts.schemas import CohortView
from rerand.features.recovery import actions, reading
from rerand.features.recovery.actions import present_checkpoint
from rerand.features.recovery.schemas import LostCohort, Proof, Recovery, SavedCohort
from rerand.features.trials.reading import show_trial
from rerand.features.trials.schemas import TrialView
from rerand.web.http import uploads
from rerand.web.http.dependencies import Manager, Number, Viewer, still_running
from rerand.web.http.polling import Wait, answer_new_job

router = APIRouter(prefix="/v1/trials/{name}/recovery", tags=["After a restore"])

_JSON_FIELD = {"type": "string", "description": "As JSON"}


@router.post(
    "/cohorts",
    status_code=201,
    responses=still_running(CohortView),
    openapi_extra=uploads.documented(LostCohort, receipt=_JSON_FIELD, design=_JSON_FIELD),
)
async def reenter_cohort(
    trial_request: Manager,
    request: Request,
    response: Response,
    wait: Wait,
    options: uploads.ReadOptionsQuery = None,
) -> CohortView:
    """Enter a cohort that a restore lost, with its receipt. It gets the arms and codes it had."""
    sent = await uploads.read_submission(request, options, "receipt", "design")
    # A form sends these as text. What is not JSON stays text, and fails the validation below.
    for name, text in sent.fields.items():
        if isinstance(text, str):
            with suppress(ValueError, RecursionError):
                sent.fields[name] = json.loads(text)
    proof = validated(Proof, sent.fields, "The receipt or the design is not valid")
    receipt = proof.receipt.model_dump() if proof.receipt else None
    number = await run_in_threadpool(
        actions.reenter_cohort,
        trial_request,
        source=sent.source,
        receipt=receipt,
        design=proof.design,
    )
    location = f"/v1/trials/{trial_request.trial}/cohorts/{number}"
    show = partial(show_cohort, trial_request, number=number)
    return await answer_new_job(show, wait, response, location)


@router.get("/cohorts/{k}")
def save_cohort(trial_request: Manager, k: Number) -> SavedCohort:
    """A cohort's subjects, receipt and design. Kept elsewhere, they bring it back if it is lost."""
    return reading.save_cohort(trial_request, number=k)


@router.post("/checkpoints")
def present(trial_request: Viewer, checkpoint: Checkpoint) -> TrialView:
    """Present a receipt or checkpoint that you kept. If the log lacks it, the trial is paused."""
    present_checkpoint(trial_request, checkpoint.model_dump())
    return show_trial(trial_request)


@router.post("")
def resume_enrollment(trial_request: Manager, recovery: Recovery) -> TrialView:
    """Record that nothing is still missing after a restore, so that the trial can go on."""
    actions.resume_enrollment(trial_request, recovery=recovery)
    return show_trial(trial_request)
