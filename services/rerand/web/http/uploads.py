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


async def _read_options(**options: Any) -> ReadOptions:
    return ReadOptions(**options)


# This makes a query parameter of each field. FastAPI does that only if a route has no others.
_read_options.__signature__ = Signature(  # type: ignore[attr-defined]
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
ReadOptionsQuery = Annotated[ReadOptions | None, Depends(_read_options)]


class InMemoryParser(MultiPartParser):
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


async def read_submission(
    request: Request, options: ReadOptions | None, *field_names: str
) -> Submission:
    """Read a body of JSON, of CSV or of a form. The named fields may come with the subjects."""
    options = options or ReadOptions()
    content_type = request.headers.get("content-type", "application/json")
    media_type = content_type.split(";")[0].strip().lower()
    if media_type == "application/json":
        return await _read_json(request, options, field_names)
    if media_type == "text/csv":
        return Submission(options.upload(await request.body()), fields={})
    if media_type == "multipart/form-data":
        return await _read_form(request, options, field_names)
    raise Unsupported("Send application/json, text/csv, or multipart/form-data with a `file`")


async def _read_json(
    request: Request, options: ReadOptions, field_names: tuple[str, ...]
) -> Submission:
    body = await run_in_threadpool(_parse_json, await request.body())
    if options.skip_enrolled:
        body["skip_enrolled"] = True
    fields = {}
    for name in field_names:
        if name in body:
            fields[name] = body.pop(name)
    return Submission(body, fields)


async def _read_form(
    request: Request, options: ReadOptions, field_names: tuple[str, ...]
) -> Submission:
    try:
        parser = InMemoryParser(request.headers, request.stream(), max_files=1, max_fields=10)
        form = await parser.parse()
    except (MultiPartException, FormParserError):
        summary = "The form is not valid. It takes one file, in a part named `file`"
        raise InputError(summary) from None

    try:
        file = form.get("file")
        if not isinstance(file, UploadFile):
            raise InputError("The form needs a file, in a part named `file`")
        # If unknown fields were ignored, a dry_run that was sent as one would enroll the cohort.
        unknown = [name for name in form if name not in ("file", *field_names)]
        if unknown:
            cause = "The form has no such field. Options go in the query"
            raise InputError("Nothing was stored", [Fault(cause, column=name) for name in unknown])
        fields = {name: form[name] for name in field_names if name in form}
        return Submission(options.upload(await file.read()), fields)
    finally:
        await form.close()


def _parse_json(data: bytes) -> dict[str, Any]:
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
