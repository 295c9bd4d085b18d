"""What routes ask of a request: who is calling, and about which trial."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from fastapi import Depends, Header, Path, Request, Response
from fastapi.dependencies.utils import get_flat_params
from fastapi.responses import StreamingResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.service import Service
from rerand.core.views import JobView
from rerand.errors import Unauthenticated
from rerand.faults import Fault, InputError
from rerand.features.accounts.actions import require_admin
from rerand.features.accounts.tokens import authenticate
from rerand.features.recovery.actions import present_checkpoint
from rerand.features.recovery.schemas import parse_checkpoint
from rerand.text import RETRY_KEY, SLUG

_bearer = HTTPBearer(auto_error=False, description="A token from `rerand user add NAME`")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


def identify(request: Request, service: TheService, bearer: Bearer) -> Actor:
    if bearer is None:
        raise Unauthenticated("Send a token, as the header `Authorization: Bearer TOKEN`")
    address = request.client.host if request.client else ""
    actor = authenticate(service.database, bearer.credentials, address)
    refuse_unknown_options(request)
    return actor


def refuse_unknown_options(request: Request) -> None:
    """A mistyped `dry_run` must not enroll anyone."""
    if request.method == "GET":
        return
    known = {"wait", *(field.alias for field in get_flat_params(request.scope["route"].dependant))}
    if unknown := [name for name in request.query_params if name not in known]:
        faults = [Fault("This route has no such query parameter", column=n) for n in unknown]
        raise InputError("The request is not valid, so nothing was stored", faults)


Caller = Annotated[Actor, Depends(identify)]


def _administrator(service: TheService, actor: Caller) -> Actor:
    require_admin(service.database, actor)
    return actor


Administrator = Annotated[Actor, Depends(_administrator)]
Name = Annotated[str, Path(pattern=SLUG)]
Number = Annotated[int, Path(ge=0, lt=2**31, description="Counts from 1")]
RetryKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=RETRY_KEY,
        description="Any unique text. A repeat of the request gets the first one's result",
    ),
]


def may(permission: Permission) -> Any:
    """Refuses a caller before their body is looked at. The action checks again, under its lock."""

    def check(service: TheService, actor: Caller, name: Name) -> TrialRequest:
        trial_request = TrialRequest(service, actor, name)
        trial_request.require(permission)
        return trial_request

    return Depends(check)


def may_enroll(permission: Permission) -> Any:
    """As `may`, for a route that enrolls. It first holds the log against the caller's receipt."""

    def check(
        trial_request: Annotated[TrialRequest, may(permission)],
        receipt: Annotated[
            str | None,
            Header(
                alias="Rerand-Receipt",
                max_length=2_000,
                description="Your latest receipt of this trial, as JSON on one line. If the log "
                "lacks it, the server was restored, and the trial is paused",
            ),
        ] = None,
    ) -> TrialRequest:
        if receipt:
            present_checkpoint(trial_request, parse_checkpoint(receipt))
        return trial_request

    return Depends(check)


Viewer = Annotated[TrialRequest, may(Permission.VIEW)]
Manager = Annotated[TrialRequest, may(Permission.MANAGE)]


def still_running(view: type[JobView]) -> dict[int | str, dict[str, Any]]:
    return {202: {"model": view, "description": "Accepted, but not finished. Poll `Location`"}}


def file_of(*media_types: str) -> dict[str, Any]:
    """The options of a route that answers with a download."""
    content: dict[str, Any] = {media_type: {} for media_type in media_types}
    return {"response_class": Response, "responses": {200: {"content": content}}}


def download(chunks: Iterable[str] | Iterable[bytes], media_type: str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(_gathered(chunks), headers=headers, media_type=media_type)


def _gathered(chunks: Iterable[str] | Iterable[bytes]) -> Iterator[bytes]:
    """Each piece sent costs a hop to a thread and back, which is too dear for single lines."""
    buffer = bytearray()
    for chunk in chunks:
        buffer += chunk.encode() if isinstance(chunk, str) else chunk
        if len(buffer) >= 2**18:
            yield bytes(buffer)
            buffer.clear()
    yield bytes(buffer)
