"""A browser keeps the latest receipt that it was shown, and presents it when it enrolls.

So a restore is noticed even if the whole machine was put back, with its folder of checkpoints.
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
"""This is the longest that browsers allow."""


def keep_in_browser(page: PageRequest, response: Response, receipt: Checkpoint | None) -> None:
    """Give the browser this receipt, unless it has a later one."""
    kept = _receipt_in_browser(page)
    if receipt and (kept is None or kept["time"] < receipt.time):
        data = receipt.model_dump_json().encode()
        value = urlsafe_b64encode(data).decode().rstrip("=")
        page.cookies.set_lasting(response, COOKIE, value, path=page.home, life=_LIFE)


def present_from_browser(page: PageRequest) -> None:
    """Check the log against the browser's receipt. If the log lacks it, the trial is paused."""
    kept = _receipt_in_browser(page)
    if kept:
        # The receipt may be from an earlier installation at this address.
        with suppress(InputError):
            present_checkpoint(page.trial_request, kept)


def _receipt_in_browser(page: PageRequest) -> dict[str, Any] | None:
    padded = page.request.cookies.get(COOKIE, "") + "=="
    try:
        return parse_checkpoint(urlsafe_b64decode(padded))
    except ValueError:
        return None
