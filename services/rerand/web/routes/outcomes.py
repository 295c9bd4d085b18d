"""Routes for recording outcomes, and for counting those that are missing."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.faults import validated
from rerand.features.outcomes import actions, reading
from rerand.features.outcomes.schemas import (
    Amending,
    OutcomesDryRun,
    OutcomesIn,
    OutcomesReceipt,
    OutcomesView,
)
from rerand.web.http import uploads
from rerand.web.http.dependencies import RetryKey, Viewer, may

router = APIRouter(prefix="/v1/trials/{name}/outcomes", tags=["Outcomes"])

_TEXT_FIELD = {"type": "string"}


@router.post(
    "", openapi_extra=uploads.documented(OutcomesIn, reason=_TEXT_FIELD, digest=_TEXT_FIELD)
)
async def record_outcomes(
    trial_request: Annotated[TrialRequest, may(Permission.RECORD)],
    request: Request,
    key: RetryKey = None,
    dry_run: Annotated[bool, Query(description="Only show what would be stored")] = False,
    options: uploads.ReadOptionsQuery = None,
) -> OutcomesReceipt | OutcomesDryRun:
    """Record outcomes, from JSON or a file, at any time before the lock.

    Send them in as many parts as suits you. A blank leaves what is on record. To change a
    recorded value, give a `reason`; with one, `null` in JSON takes a value back.
    """
    sent = await uploads.read_submission(request, options, "reason", "digest")
    given = validated(Amending, sent.fields, "The reason or the digest is not valid")
    if dry_run:
        return await run_in_threadpool(
            actions.preview_outcomes, trial_request, source=sent.source, reason=given.reason
        )
    return await run_in_threadpool(
        actions.record_outcomes,
        trial_request,
        source=sent.source,
        reason=given.reason,
        key=key,
        digest=given.digest,
    )


@router.get("")
def show_outcomes(trial_request: Viewer) -> OutcomesView:
    """How many subjects have each outcome, and how many still lack it."""
    return reading.show_outcomes(trial_request)
