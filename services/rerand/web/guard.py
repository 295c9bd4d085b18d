"""What every request passes through: limits on its body, a log line, and a catch for any error."""

import logging
import time

from fastapi import Response
from sqlalchemy.exc import InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rerand.db.failures import is_unwritable
from rerand.web.http.body_limits import LimitedBody
from rerand.web.http.metrics import Metrics
from rerand.web.problems import failure

log = logging.getLogger(__name__)


class Guard:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app = app
        self.metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return

        started = time.perf_counter()
        status = 0  # It stays 0 until the response begins.

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers.setdefault("Cache-Control", "no-store")
                headers["X-Content-Type-Options"] = "nosniff"
            await send(message)

        try:
            await self.app(scope, LimitedBody(scope, receive), send_with_headers)
        except ClientDisconnect:
            pass
        except Exception as error:
            log.exception("Request failed")
            if status:
                raise  # The response has begun, and must not end as if it were complete.
            response = _response_to_error(scope, error)
            await response(scope, receive, send_with_headers)

        seconds = round(time.perf_counter() - started, 4)
        self._record(scope, status, seconds)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # The route's pattern is recorded, since a real path may hold a subject's id.
        route = getattr(scope.get("route"), "path", None)
        fields = {"method": scope["method"], "route": route, "status": status, "seconds": seconds}
        log.info("Request", extra={"fields": fields})
        self.metrics.count_request(scope["method"], route, status, seconds)


def _response_to_error(scope: Scope, error: Exception) -> Response:
    if is_unwritable(error):
        detail = (
            "The database cannot be written: its disk may be full. Tell the operator, and "
            "then send the same request again. Emergency unblinding still works"
        )
        return failure(scope, 503, detail, {"Retry-After": "2"})
    if isinstance(error, OperationalError | InterfaceError | PoolTimeout):
        detail = "The database is not answering. Send the same request again shortly"
        return failure(scope, 503, detail, {"Retry-After": "2"})
    return failure(scope, 500, "Something went wrong. The operator's log says where")
