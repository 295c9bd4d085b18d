"""Routes for whatever watches the server."""

import asyncio
import time

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field
from sqlalchemy.exc import SQLAlchemyError

from rerand.core.service import Service
from rerand.db import failures
from rerand.errors import Refusal
from rerand.record.events import sha256
from rerand.runner import readiness
from rerand.web.http import storage
from rerand.web.http.dependencies import Bearer, TheService, identify
from rerand.web.http.downloads import file_of
from rerand.web.http.metrics import Metrics

router = APIRouter(tags=["Operations"])

_FRESH_SECONDS = 1


class Readiness(BaseModel):
    ready: bool
    checks: dict[str, str] = Field(description="For each part, `ok` or what is wrong")


class ReadinessCheck:
    """Callers share one check, so that a route that needs no token cannot overload the rest."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._lock = asyncio.Lock()
        self._checks: dict[str, str] = {}
        self._stale_at = 0.0

    async def readiness(self) -> Readiness:
        async with self._lock:
            if time.monotonic() >= self._stale_at:
                self._checks = await run_in_threadpool(self._check)
                self._stale_at = time.monotonic() + _FRESH_SECONDS
        all_ok = set(self._checks.values()) == {readiness.OK}
        return Readiness(ready=all_ok, checks=self._checks)

    def _check(self) -> dict[str, str]:
        checks = readiness.check(self._service)
        if checks["database"] != readiness.OK:
            cause = failures.try_connecting(self._service.database.engine)
            if cause:
                checks["database"] += f". {cause}"
        return checks | storage.problems(self._service)


@router.get("/health")
async def health() -> dict[str, str]:
    """The server is up. Needs no token."""
    return {"status": "ok"}


@router.get("/health/ready", responses={503: {"model": Readiness, "description": "Not ready"}})
async def ready(request: Request, response: Response) -> Readiness:
    """Whether the database, its migrations and key, the broker and the workers are all there.

    A disk that cannot be written is listed too. Needs no token. Do not route traffic by it:
    emergency unblinding needs only to read the database.
    """
    result: Readiness = await request.app.state.readiness_check.readiness()
    response.status_code = 200 if result.ready else 503
    return result


@router.get("/metrics", **file_of("text/plain"))
def metrics(request: Request, service: TheService, bearer: Bearer) -> Response:
    """For Prometheus. Any token will do, so give it an account with no role.

    While the database is down no token can be checked, and the answer says that it is down.
    """
    collector: Metrics = request.app.state.metrics
    digest = sha256(bearer.credentials.encode()) if bearer else ""
    was_reader = digest in collector.readers
    try:
        identify(request, service, bearer)
    except SQLAlchemyError:
        text = collector.text_without_database(with_requests=was_reader)
    except Refusal:
        collector.readers.discard(digest)
        raise
    else:
        collector.readers.add(digest)
        text = collector.text()
    return Response(text, media_type=CONTENT_TYPE_LATEST)
