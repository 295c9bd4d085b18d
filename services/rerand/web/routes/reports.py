"""The routes for a trial's report and its balance."""

from fastapi import APIRouter, Response

from rerand.features.reports import balance, reading
from rerand.features.reports.schemas import BalanceSummary
from rerand.web.http.dependencies import Viewer
from rerand.web.http.downloads import file_of

router = APIRouter(prefix="/v1/trials/{name}", tags=["Report"])


@router.get("/balance")
def show_balance(trial_request: Viewer) -> BalanceSummary:
    """Each arm's size and covariate means, and how far the arms differ."""
    return balance.summarize_balance(trial_request)


@router.get("/report", **file_of("text/html"))
def write_report(trial_request: Viewer) -> Response:
    """The trial as one self-contained HTML file, with only what you may see."""
    headers = reading.headers(trial_request.trial, "inline")
    return Response(reading.write_report(trial_request), headers=headers, media_type="text/html")
