"""Errors as RFC 9457 problem documents."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import Scope

from rerand import limits
from rerand.errors import Busy, NoSuchSubject, Refusal
from rerand.faults import Fault, InputError, from_validation
from rerand.features.accounts.throttle import WINDOW
from rerand.intake.designs import hidden_characters
from rerand.intake.designs.syntax import syntax_faults
from rerand.stats.design import Design
from rerand.web.console.rendering import failure_page
from rerand.web.http.subpath import base_path, route_path

MEDIA_TYPE = "application/problem+json"
_HEADERS_BY_STATUS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": str(WINDOW.seconds)},
}
_UNROUTED = {
    400: "The body cannot be read. It must be JSON in UTF-8, or a form of the usual size",
    404: "There is nothing at this address",
    405: "This address does not take this method",
}
"""These replace the framework's own words, for a request that reached no route's code."""
_NOT_AN_OBJECT = "The body must be a JSON object, sent with Content-Type: application/json"


class ProblemFault(BaseModel):
    message: str
    row: int | None = Field(None, description="The file's own line, or the position from 1 in JSON")
    column: str | None = None


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str = Field(description="What went wrong and what to do next")
    errors: list[ProblemFault] = Field([], description="Every fault at once")
    matches: list[str] = Field([], description="If no subject was found, the nearest ids")


def documented(descriptions: Mapping[int | str, str]) -> dict[int | str, dict[str, Any]]:
    """Problem responses, for a route's OpenAPI entry."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {code: {"description": text, "content": content} for code, text in descriptions.items()}


def problem(
    status: int,
    detail: str,
    faults: Sequence[Fault] = (),
    headers: Mapping[str, str] | None = None,
    matches: Sequence[str] = (),
) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
    }
    if faults:
        body["errors"] = [fault.as_json() for fault in faults]
    if matches:
        body["matches"] = list(matches)
    return Response(json.dumps(body), status, headers, MEDIA_TYPE)


def failure(
    scope: Scope, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    """A page for a browser that is in the console, and otherwise a problem document."""
    is_browser = "text/html" in Headers(scope=scope).get("accept", "")
    is_api = route_path(scope).startswith("/v1/")
    if is_browser and not is_api:
        return failure_page(base_path(scope), status, detail, headers)
    return problem(status, detail, headers=headers)


def from_refusal(refusal: Refusal) -> Response:
    matches = refusal.matches if isinstance(refusal, NoSuchSubject) else ()
    headers = _HEADERS_BY_STATUS.get(refusal.status)
    if isinstance(refusal, Busy):
        headers = {"Retry-After": "2"}
    return problem(refusal.status, str(refusal), refusal.faults, headers, matches)


def _request_faults(request: Request, error: RequestValidationError) -> list[Fault]:
    cause = error.__cause__
    if isinstance(cause, json.JSONDecodeError):
        return [Fault("The body is not valid JSON"), *syntax_faults(cause.doc, cause)]
    in_body = []
    elsewhere = []
    for entry in error.errors():
        source, *location = entry["loc"]
        if source == "body":
            in_body.append({**entry, "loc": location})
        else:
            # A parameter has no keys inside it, so what follows its name is a union's branch.
            elsewhere.append({**entry, "loc": [source, *location[:1]]})
    faults = from_validation(elsewhere)
    if in_body and not isinstance(error.body, dict):
        return [*faults, Fault(_NOT_AN_OBJECT)]
    return faults + from_validation(in_body, _body_model(request))


def _body_model(request: Request) -> Any:
    """The model that the route takes as its body, if it takes one."""
    body_field = request.scope["route"].body_field
    return body_field.field_info.annotation if body_field else None


async def _hidden_character_faults(request: Request, error: RequestValidationError) -> list[Fault]:
    """The line and column of each hidden character that makes a design in sound JSON invalid."""
    model = _body_model(request)
    has_design = model is Design or "design" in getattr(model, "model_fields", ())
    if not has_design or not isinstance(error.body, dict):
        return []
    data = await request.body()
    if len(data) > limits.BODY_BYTES:
        return []
    text = data.decode(json.detect_encoding(data), "replace")
    return await run_in_threadpool(hidden_characters.located, model, text, error.body)


async def _on_refusal(_: Request, error: Refusal) -> Response:
    return from_refusal(error)


async def _on_input_error(_: Request, error: InputError) -> Response:
    return problem(422, error.summary, error.faults)


async def _on_validation_error(request: Request, error: RequestValidationError) -> Response:
    faults = _request_faults(request, error)
    faults += await _hidden_character_faults(request, error)
    return problem(422, "The request is not valid, so nothing was stored", faults)


async def _on_http_error(request: Request, error: HTTPException) -> Response:
    if isinstance(error.__cause__, Refusal):  # It was raised while FastAPI read the body.
        return from_refusal(error.__cause__)
    detail = _UNROUTED.get(error.status_code, HTTPStatus(error.status_code).phrase)
    return failure(request.scope, error.status_code, detail, error.headers)


def install(app: FastAPI) -> None:
    """Have the application answer each kind of error with a problem document."""
    app.exception_handler(Refusal)(_on_refusal)
    app.exception_handler(InputError)(_on_input_error)
    app.exception_handler(RequestValidationError)(_on_validation_error)
    app.exception_handler(HTTPException)(_on_http_error)
