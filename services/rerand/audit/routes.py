from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Query, Response

from rerand.api.dependencies import Administrator, TheService, Viewer, download, file_of, may
from rerand.audit import actions
from rerand.audit.actions import LogFormat, TrialLogFormat
from rerand.audit.schemas import Checkpoint
from rerand.trials.access import Call
from rerand.trials.permissions import Permission

router = APIRouter(prefix="/v1", tags=["Audit"])

Reader = Annotated[Call, may(Permission.READ_LOG)]
Form = Annotated[LogFormat, Query(alias="format")]
TrialForm = Annotated[TrialLogFormat, Query(alias="format")]
LOG_TYPES = {"jsonl": "application/x-ndjson", "csv": "text/csv"}


@router.get("/audit", **file_of(*LOG_TYPES.values()))
def download_service_log(
    service: TheService, actor: Administrator, form: Form = "jsonl"
) -> Response:
    """The service's own log, of accounts, tokens and refusals. For administrators."""
    lines = actions.download_service_log(service.database, actor=actor.name, form=form)
    return download(lines, LOG_TYPES[form], f"service-audit.{form}")


@router.get("/trials/{name}/audit", **file_of(*LOG_TYPES.values(), "text/plain"))
def download_log(call: Reader, form: TrialForm = "jsonl") -> Response:
    """The trial's hash-chained log as JSON Lines, CSV or sentences, less what would unblind you."""
    lines = actions.download_log(call, form=form)
    if form == "text":
        return download(lines, "text/plain", f"{call.trial}-audit.txt")
    return download(lines, LOG_TYPES[form], f"{call.trial}-audit.{form}")


@router.get("/trials/{name}/checkpoint")
def sign_checkpoint(call: Viewer) -> Checkpoint:
    """A signed statement of the log as it stands. Keep it for `rerand verify --checkpoint`."""
    return actions.sign_checkpoint(call)


@router.get("/trials/{name}/export", **file_of("application/zip"))
def export_bundle(call: Reader) -> Response:
    """One ZIP file with everything that `rerand verify` needs to check the trial."""
    file = actions.export_bundle(call)

    def chunks() -> Iterator[bytes]:
        with file:
            yield from iter(lambda: file.read(2**18), b"")

    return download(chunks(), "application/zip", f"{call.trial}.zip")
