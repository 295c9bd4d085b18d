"""Bodies that hold subjects. They are read only once the caller is known to be allowed."""

import json
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel
from starlette.datastructures import UploadFile

from rerand.errors import Unsupported
from rerand.faults import InputError
from rerand.intake.rows import Source, Upload

Encoding = Annotated[
    str | None,
    Query(max_length=40, description="A file's code page, such as cp1252, if it is not Unicode"),
]


@dataclass(frozen=True)
class Submission:
    source: Source
    fields: dict[str, Any]
    """What came with the subjects, as form fields or as further keys of the JSON."""


def documented(model: type[BaseModel], **fields: dict[str, Any]) -> dict[str, Any]:
    """A route's OpenAPI entry for a body that may be JSON or a file."""
    file = {"type": "string", "format": "binary", "description": "CSV with a header row"}
    form = {"type": "object", "required": ["file"], "properties": {"file": file, **fields}}
    content = {
        "application/json": {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}},
        "multipart/form-data": {"schema": form},
    }
    return {"requestBody": {"required": True, "content": content}}


async def submission(request: Request, encoding: str | None, *names: str) -> Submission:
    kind = request.headers.get("content-type", "application/json").split(";")[0].strip().lower()
    if kind == "application/json":
        body = await run_in_threadpool(_parse, await request.body())
        return Submission(body, {name: body.pop(name) for name in names if name in body})
    if kind == "text/csv":
        return Submission(Upload(await request.body(), encoding), {})
    if kind != "multipart/form-data":
        raise Unsupported("Send application/json, text/csv, or multipart/form-data with a `file`")
    async with request.form(max_files=1, max_fields=10) as form:
        if not isinstance(file := form.get("file"), UploadFile):
            raise InputError("The form needs a file, in a part named `file`")
        fields = {name: form[name] for name in names if name in form}
        return Submission(Upload(await file.read(), encoding), fields)


def _parse(data: bytes) -> dict[str, Any]:
    try:
        body = json.loads(data.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, character {error.colno}"
        raise InputError(f"The body is not valid JSON, at {place}") from None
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
