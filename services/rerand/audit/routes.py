from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Query, Response

from rerand.api.dependencies import download, may
from rerand.audit import actions
from rerand.audit.actions import LogFormat
from rerand.trials.access import Call
from rerand.trials.permissions import Permission

router = APIRouter(prefix="/v1/trials/{name}", tags=["Audit"], default_response_class=Response)

Reader = Annotated[Call, may(Permission.READ_LOG)]
Form = Annotated[LogFormat, Query(alias="format")]
LOG_TYPES = {"jsonl": "application/x-ndjson", "csv": "text/csv"}


@router.get("/audit", responses={200: {"content": {kind: {} for kind in LOG_TYPES.values()}}})
def download_log(call: Reader, form: Form = "jsonl") -> Response:
    """The trial's hash-chained log, as JSON Lines or CSV."""
    lines = actions.download_log(call, form=form)
    return download(lines, LOG_TYPES[form], f"{call.trial}-audit.{form}")


@router.get("/export", responses={200: {"content": {"application/zip": {}}}})
def export_bundle(call: Reader) -> Response:
    """One ZIP file with everything that `rerand verify` needs to check the trial."""
    file = actions.export_bundle(call)

    def chunks() -> Iterator[bytes]:
        with file:
            yield from iter(lambda: file.read(2**18), b"")

    return download(chunks(), "application/zip", f"{call.trial}.zip")
