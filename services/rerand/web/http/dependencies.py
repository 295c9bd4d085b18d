"""What routes ask of a request: who is calling, and about which trial.

A route declares what it needs by a parameter's type. With `trial_request: Manager`, FastAPI
checks the token and the permission before the route runs.
"""

from typing import Annotated, Any

from fastapi import Depends, Header, Path, Request
from fastapi.dependencies.utils import get_flat_params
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
    """Whose token the request carries."""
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
    parameters = get_flat_params(request.scope["route"].dependant)
    known = {parameter.alias for parameter in parameters} | {"wait"}
    unknown = [name for name in request.query_params if name not in known]
    if unknown:
        faults = [Fault("This route has no such query parameter", column=name) for name in unknown]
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
_Receipt = Annotated[
    str | None,
    Header(
        alias="Rerand-Receipt",
        max_length=2_000,
        description="Your latest receipt of this trial, as JSON on one line. If the log "
        "lacks it, the server was restored, and the trial is paused",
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
    """As `may`, for a route that enrolls. It first checks the log against the caller's receipt."""

    def check(
        trial_request: Annotated[TrialRequest, may(permission)],
        receipt: _Receipt = None,
    ) -> TrialRequest:
        if receipt:
            present_checkpoint(trial_request, parse_checkpoint(receipt))
        return trial_request

    return Depends(check)


Viewer = Annotated[TrialRequest, may(Permission.VIEW)]
Manager = Annotated[TrialRequest, may(Permission.MANAGE)]


def still_running(view: type[JobView]) -> dict[int | str, dict[str, Any]]:
    """The response of a route whose job has not finished, for the OpenAPI schema."""
    return {202: {"model": view, "description": "Accepted, but not finished. Poll `Location`"}}
