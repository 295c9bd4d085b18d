"""Routes for the recipients of notices, and for the notices that they were sent."""

from typing import Annotated

from fastapi import APIRouter, Query

from rerand import limits
from rerand.features.notices import actions, reading
from rerand.features.notices.schemas import NoticeView, RecipientIn, RecipientView
from rerand.web.http.dependencies import Manager, Number, RetryKey

router = APIRouter(prefix="/v1/trials/{name}", tags=["Notices"])


@router.post("/recipients", status_code=201)
def add_recipient(
    trial_request: Manager, request: RecipientIn, key: RetryKey = None
) -> RecipientView:
    """Tell a webhook or an email address of allocations, failed jobs and emergency unblindings.

    A notice holds no arm, covariate or subject's id. Keep a webhook's `secret` to check its calls.
    """
    return actions.add_recipient(trial_request, request=request, key=key)


@router.get("/recipients")
def list_recipients(trial_request: Manager) -> list[RecipientView]:
    """Who is told of what."""
    return reading.list_recipients(trial_request)


@router.delete("/recipients/{number}")
def remove_recipient(trial_request: Manager, number: Number) -> RecipientView:
    """Tell them nothing more. Unsent notices are cancelled, except those of emergencies."""
    return actions.remove_recipient(trial_request, number=number)


@router.post("/recipients/{number}/test")
def send_test_notice(trial_request: Manager, number: Number) -> RecipientView:
    """Send them a test. `GET /notices` shows whether it arrived.

    If their webhook had answered 410, calls to it begin again.
    """
    return actions.send_test(trial_request, number=number)


@router.get("/notices")
def list_notices(
    trial_request: Manager, limit: Annotated[int, Query(ge=1, le=limits.PAGE)] = 100
) -> list[NoticeView]:
    """The latest notices, newest first, and what became of each."""
    return reading.list_notices(trial_request, limit=limit)


@router.post("/notices/retry")
def resend_notices(trial_request: Manager) -> dict[str, int]:
    """Try again with the notices that were given up, even at a webhook that answered 410."""
    return {"retried": actions.resend_failed(trial_request)}
