from fastapi import APIRouter, Response

from rerand.api.dependencies import Viewer, file_of
from rerand.reports import actions

router = APIRouter(prefix="/v1/trials/{name}", tags=["Report"])


@router.get("/report", **file_of("text/html"))
def write_report(call: Viewer) -> Response:
    """The trial as one self-contained HTML file, with only what you may see."""
    headers = actions.headers(call.trial, "inline")
    return Response(actions.write_report(call), headers=headers, media_type="text/html")
