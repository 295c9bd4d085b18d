"""What every request passes through: limits on its body, a log line and the last resort."""

import logging
import re
import time

import numpy as np
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rerand import limits
from rerand.db.failures import is_unwritable
from rerand.errors import TooLarge
from rerand.features.accounts.tokens import authenticate
from rerand.web.http.metrics import Metrics
from rerand.web.http.subpath import route_path
from rerand.web.problems import failure

_UPLOADS = re.compile(
    r"/v1/trials/[^/]+/(cohorts|outcomes|recovery/cohorts)|/trials/[^/]+/(enroll|outcomes)|/new"
)
_WITH_PILOTS = re.compile(r"/v1/(simulations|planning/.*)")
"""FastAPI reads these bodies before it asks who calls, so a large one needs its token first."""
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))

log = logging.getLogger(__name__)


class Guard:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started, status = time.perf_counter(), 0

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers.setdefault("Cache-Control", "no-store")
                headers["X-Content-Type-Options"] = "nosniff"
            await send(message)

        try:
            await self.app(scope, _limited(scope, receive), sending)
        except ClientDisconnect:
            pass
        except Exception as error:
            log.exception("Request failed")
            if status:
                raise  # the answer has begun, and must not end as if it were whole
            if is_unwritable(error):
                detail = (
                    "The database cannot be written: its disk may be full. Tell the operator, and "
                    "then send the same request again. Emergency unblinding still works"
                )
                await failure(scope, 503, detail, {"Retry-After": "2"})(scope, receive, sending)
            elif isinstance(error, OperationalError | InterfaceError | PoolTimeout):
                detail = "The database is not answering. Send the same request again shortly"
                await failure(scope, 503, detail, {"Retry-After": "2"})(scope, receive, sending)
            else:
                detail = "Something went wrong. The operator's log says where"
                await failure(scope, 500, detail)(scope, receive, sending)
        # The route's pattern, since a real path may hold a subject's id.
        route = getattr(scope.get("route"), "path", None)
        seconds = round(time.perf_counter() - started, 4)
        fields = {"method": scope["method"], "route": route, "status": status, "seconds": seconds}
        log.info("Request", extra={"fields": fields})
        self.metrics.count_request(scope["method"], route, status, seconds)
        return None


def _limited(scope: Scope, receive: Receive) -> Receive:
    """Refuses a body as it arrives, so that a bad one is never held whole."""
    headers = Headers(scope=scope)
    limit = limits.UPLOAD_BYTES if _UPLOADS.fullmatch(route_path(scope)) else limits.BODY_BYTES
    declared, received = int(headers.get("content-length", 0)), 0
    is_file = headers.get("content-type", "").lower().startswith(("multipart/", "text/"))
    nesting = Nesting()

    async def fits(size: int) -> bool:
        nonlocal limit
        if size > limit == limits.BODY_BYTES and _WITH_PILOTS.fullmatch(route_path(scope)):
            token = headers.get("authorization", "").partition(" ")[2].strip()
            database, (address, _) = scope["app"].state.service.database, scope["client"] or ("", 0)
            await run_in_threadpool(authenticate, database, token, address)
            limit = limits.UPLOAD_BYTES
        return size <= limit

    async def receiving() -> Message:
        nonlocal received
        if await fits(declared):
            message = await receive()
            received += len(chunk := message.get("body", b""))
            if not is_file and nesting.feed(chunk) > limits.JSON_DEPTH:
                raise TooLarge(f"The body nests deeper than {limits.JSON_DEPTH} levels")
            if await fits(received):
                return message
        raise TooLarge(f"The body is larger than the limit of {limit // 2**20} MiB")

    return receiving


class Nesting:
    """Follows the depth of JSON that comes in pieces, without parsing it."""

    def __init__(self) -> None:
        self._depth, self._quoted, self._carried = 0, False, b""

    def feed(self, chunk: bytes) -> int:
        """The greatest depth reached in this piece."""
        text = (self._carried + chunk).replace(b"\\\\", b"").replace(b'\\"', b"")
        self._carried = b"\\" if text.endswith(b"\\") else b""
        parts = text.split(b'"')
        brackets = b"".join(parts[self._quoted :: 2]).translate(None, _NOT_BRACKETS)
        self._quoted ^= len(parts) % 2 == 0
        if not brackets:
            return self._depth
        opening = np.isin(np.frombuffer(brackets, np.uint8), list(b"[{"))
        depths = self._depth + np.where(opening, 1, -1).cumsum()
        self._depth = int(depths[-1])
        return int(depths.max())
