"""The HTTP application, put together from its routers and its middleware."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema

from rerand.core.service import Service
from rerand.features.accounts.emergency_access import EmergencyAccess
from rerand.features.cohorts.schemas import CohortIn
from rerand.features.outcomes.schemas import OutcomesIn
from rerand.features.recovery.schemas import LostCohort
from rerand.features.subjects.backlog import enter_own_deferred
from rerand.runner.dispatcher import dispatching
from rerand.web import problems
from rerand.web.console import routes as console
from rerand.web.console.workers import WorkerWatch
from rerand.web.guard import Guard
from rerand.web.http.metrics import Metrics
from rerand.web.http.subpath import SubPath
from rerand.web.routes import (
    accounts,
    amendments,
    analyses,
    cohorts,
    export,
    health,
    notices,
    outcomes,
    recovery,
    reports,
    simulations,
    subjects,
    trials,
    waiting,
)
from rerand.web.upkeep import upkeep

# The API's documentation lists them in this order.
_API_ROUTERS = [
    trials.router,
    cohorts.router,
    waiting.router,
    subjects.router,
    outcomes.router,
    analyses.router,
    reports.router,
    export.router,
    amendments.router,
    notices.router,
    recovery.router,
    simulations.router,
    accounts.router,
]

_DESCRIPTION = """
Enrollment by sequential rerandomization, with a record that anyone can replay.

**A trial, step by step:** create it, enroll each cohort, close, load the outcomes, lock, unblind,
analyse, export. `rerand verify` then checks the exported bundle without a server.

**Tokens.** The operator makes one with `rerand user add NAME`. Only a trial's members can see it.

**Jobs.** A POST that starts one takes `?wait=SECONDS`. It answers with the finished resource, or
else with 202 and a `Location` to poll until `status` is `done` or `failed`.

**Errors** are RFC 9457 problem documents. A 422 lists every fault under `errors`, and nothing is
stored. An infinite number is `null`.
"""
_PROBLEMS = problems.documented(
    {
        401: "The token is missing or not valid",
        403: "Your role may not do this",
        404: "It does not exist, or you are not a member of the trial",
        409: "The step is out of order, or repeats an id or a key. `detail` says what to do",
        422: "The input has faults, all listed under `errors`. Nothing was stored",
        "default": "Any other, such as a body past the limit (413) or too many wrong tokens (429)",
    }
)


def create_app(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with upkeep(service), dispatching(service):
            yield

    # Hospital networks block outside assets, so the docs page brings its own.
    app: FastAPI = FastAPIOffline(
        title="rerand",
        version=version("rerand"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    service.enter_deferred = partial(enter_own_deferred, service)

    # These are shared by all requests.
    app.state.service = service
    app.state.readiness_check = health.ReadinessCheck(service)
    app.state.metrics = Metrics(service)
    app.state.emergency_access = EmergencyAccess()
    app.state.worker_status = WorkerWatch(service)

    # The middleware that is added last runs first.
    app.add_middleware(Guard, metrics=app.state.metrics)
    app.add_middleware(SubPath, base=service.settings.base_path)
    problems.install(app)

    for router in _API_ROUTERS:
        app.include_router(router, responses=_PROBLEMS)
    app.include_router(health.router)
    app.include_router(console.router)
    _document_other_bodies(app)
    return app


def _document_other_bodies(app: FastAPI) -> None:
    """Add to the OpenAPI schema the bodies that FastAPI does not itself read or write."""
    generate = app.openapi
    bodies = (problems.Problem, CohortIn, OutcomesIn, LostCohort)
    models = [(model, "validation") for model in bodies]
    _, extra = models_json_schema(models, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]

    def openapi() -> dict[str, Any]:
        schema = generate()
        for name, definition in extra["$defs"].items():
            schema["components"]["schemas"].setdefault(name, definition)
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
