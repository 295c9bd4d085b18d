"""Routes for the audit logs, checkpoints and the bundle."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Query, Response

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.features.export import actions, reading
from rerand.features.export.schemas import LogFormat, TrialLogFormat
from rerand.web.http.dependencies import Administrator, TheService, Viewer, may
from rerand.web.http.downloads import CHUNK_BYTES, download, file_of

router = APIRouter(prefix="/v1", tags=["Audit"])

Reader = Annotated[TrialRequest, may(Permission.READ_LOG)]
ServiceLogFormatQuery = Annotated[LogFormat, Query(alias="format")]
TrialLogFormatQuery = Annotated[TrialLogFormat, Query(alias="format")]
_MEDIA_TYPES = {"jsonl": "application/x-ndjson", "csv": "text/csv"}


@router.get("/audit", **file_of(*_MEDIA_TYPES.values()))
def download_service_log(
    service: TheService, actor: Administrator, form: ServiceLogFormatQuery = "jsonl"
) -> Response:
    """The service's own log, of accounts, tokens and refusals. For administrators."""
    lines = actions.download_service_log(service.database, actor=actor.name, form=form)
    return download(lines, _MEDIA_TYPES[form], f"service-audit.{form}")


@router.get("/trials/{name}/audit", **file_of(*_MEDIA_TYPES.values(), "text/plain"))
def download_log(trial_request: Reader, form: TrialLogFormatQuery = "jsonl") -> Response:
    """The trial's hash-chained log as JSON Lines, CSV or sentences, less what would unblind you."""
    lines = actions.download_log(trial_request, form=form)
    if form == "text":
        return download(lines, "text/plain", f"{trial_request.trial}-audit.txt")
    return download(lines, _MEDIA_TYPES[form], f"{trial_request.trial}-audit.{form}")


@router.get("/trials/{name}/checkpoint")
def sign_checkpoint(trial_request: Viewer) -> Checkpoint:
    """A signed statement of the log as it stands. Keep it for `rerand verify --checkpoint`."""
    return reading.sign_checkpoint(trial_request)


@router.get("/trials/{name}/export", **file_of("application/zip"))
def export_bundle(trial_request: Reader) -> Response:
    """One ZIP file with everything that `rerand verify` needs to check the trial."""
    file = actions.export_bundle(trial_request)

    def chunks() -> Iterator[bytes]:
        with file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk

    return download(chunks(), "application/zip", f"{trial_request.trial}.zip")
