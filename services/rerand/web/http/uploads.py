"""Bodies that hold subjects. They are read only once the caller is known to be allowed."""

import json
from dataclasses import dataclass
from inspect import Parameter, Signature
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel
from python_multipart.exceptions import FormParserError
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from rerand import limits
from rerand.errors import Unsupported
from rerand.faults import Fault, InputError
from rerand.intake.designs.syntax import syntax_faults
from rerand.intake.options import ReadOptions, Source


async def _reading(**options: Any) -> ReadOptions:
    return ReadOptions(**options)


# One query parameter for each field. FastAPI spreads a model only if a route has no others.
_reading.__signature__ = Signature(  # type: ignore[attr-defined]
    [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=Annotated[field.annotation, Query(description=field.description)],
        )
        for name, field in ReadOptions.model_fields.items()
    ]
)
Reading = Annotated[ReadOptions | None, Depends(_reading)]


class _InMemory(MultiPartParser):
    """A file may hold names and birth dates, which must not reach the server's disk."""

    spool_max_size = limits.UPLOAD_BYTES


@dataclass(frozen=True)
class Submission:
    source: Source
    fields: dict[str, Any]
    """What came with the subjects, as form fields or as further keys of the JSON."""


def documented(model: type[BaseModel], **fields: dict[str, Any]) -> dict[str, Any]:
    """A route's OpenAPI entry for a body that may be JSON or a file."""
    file = {
        "type": "string",
        "format": "binary",
        "description": "CSV, Excel, OpenDocument, SAS, SPSS or Stata",
    }
    form = {"type": "object", "required": ["file"], "properties": {"file": file, **fields}}
    content = {
        "application/json": {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}},
        "multipart/form-data": {"schema": form},
    }
    return {"requestBody": {"required": True, "content": content}}


async def submission(request: Request, options: ReadOptions | None, *names: str) -> Submission:
    options = options or ReadOptions()
    kind = request.headers.get("content-type", "application/json").split(";")[0].strip().lower()
    if kind == "application/json":
        body = await run_in_threadpool(_parse, await request.body())
        body |= {"skip_enrolled": True} if options.skip_enrolled else {}
        return Submission(body, {name: body.pop(name) for name in names if name in body})
    if kind == "text/csv":
        return Submission(options.upload(await request.body()), {})
    if kind != "multipart/form-data":
        raise Unsupported("Send application/json, text/csv, or multipart/form-data with a `file`")
    try:
        form = await _InMemory(
            request.headers, request.stream(), max_files=1, max_fields=10
        ).parse()
    except (MultiPartException, FormParserError):
        raise InputError(
            "The form is not valid. It takes one file, in a part named `file`"
        ) from None
    try:
        if not isinstance(file := form.get("file"), UploadFile):
            raise InputError("The form needs a file, in a part named `file`")
        # Were it ignored, a dry_run sent as a field would enroll the cohort.
        if unknown := [name for name in form if name not in ("file", *names)]:
            cause = "The form has no such field. Options go in the query"
            raise InputError("Nothing was stored", [Fault(cause, column=name) for name in unknown])
        fields = {name: form[name] for name in names if name in form}
        return Submission(options.upload(await file.read()), fields)
    finally:
        await form.close()


def _parse(data: bytes) -> dict[str, Any]:
    try:
        body = json.loads(data.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, character {error.colno}"
        summary = f"The body is not valid JSON, at {place}"
        raise InputError(summary, syntax_faults(error.doc, error)) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("The body is not valid JSON in UTF-8") from None
    if not isinstance(body, dict):
        raise InputError('The body must be {"subjects": [...]}')
    return body


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Python would keep the last of two values without a word."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"The key {key} appears twice in one JSON object")
        found[key] = value
    return found
