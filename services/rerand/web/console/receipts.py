"""A browser keeps the latest receipt that it was shown, and presents it when it enrolls.

So a restore is noticed even if the whole machine was put back, checkpoint folder and all.
"""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from contextlib import suppress
from datetime import timedelta
from typing import Any

from fastapi import Response

from rerand.core.schemas import Checkpoint
from rerand.faults import InputError
from rerand.features.recovery.actions import present_checkpoint
from rerand.features.recovery.schemas import parse_checkpoint
from rerand.web.console.requests import PageRequest

COOKIE = "rerand-receipt"
_LIFE = timedelta(days=400)
"""The longest that browsers allow."""


def keep_in_browser(page: PageRequest, response: Response, receipt: Checkpoint | None) -> Response:
    kept = _kept(page)
    if receipt and (kept is None or kept["time"] < receipt.time):
        value = urlsafe_b64encode(receipt.model_dump_json().encode()).decode().rstrip("=")
        page.set_trial_cookie(response, COOKIE, value, _LIFE)
    return response


def present_from_browser(page: PageRequest) -> None:
    if kept := _kept(page):
        with suppress(InputError):  # from an earlier installation at this address
            present_checkpoint(page.trial_request, kept)


def _kept(page: PageRequest) -> dict[str, Any] | None:
    try:
        return parse_checkpoint(urlsafe_b64decode(page.request.cookies.get(COOKIE, "") + "=="))
    except ValueError:
        return None
