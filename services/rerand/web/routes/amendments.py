"""Routes for amending a trial's design."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.features.amendments import actions, reading
from rerand.features.amendments.schemas import AmendmentIn, AmendmentView
from rerand.web.http.dependencies import RetryKey, Viewer, may

router = APIRouter(prefix="/v1/trials/{name}/amendments", tags=["Amendments"])


@router.post(
    "", status_code=201, responses={200: {"model": AmendmentView, "description": "A dry run"}}
)
def amend_design(
    trial_request: Annotated[TrialRequest, may(Permission.PRESPECIFY)],
    request: AmendmentIn,
    response: Response,
    key: RetryKey = None,
    dry_run: Annotated[bool, Query(description="Only show the changes and their effect")] = False,
) -> AmendmentView:
    """Make a new version of the design, for the cohorts to come. **This is final**.

    An investigator or a statistician may add outcomes and analyses until the lock. All else is for
    an investigator, while the trial enrolls. The arms and their ratio never change, but an arm
    can be closed.
    """
    if dry_run:
        response.status_code = 200
        return actions.preview_amendment(trial_request, request=request)
    return actions.amend_design(trial_request, request=request, key=key)


@router.get("")
def list_amendments(trial_request: Viewer) -> list[AmendmentView]:
    """Every amendment, with its reason, its changes and the design that it made."""
    return reading.list_amendments(trial_request)
