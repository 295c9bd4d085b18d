"""Responses that the caller saves as a file."""

from collections.abc import Iterable, Iterator
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse

from rerand.features.cohorts.downloads import Table
from rerand.record import excel

CHUNK_BYTES = 2**18


def file_of(*media_types: str) -> dict[str, Any]:
    """The options of a route that answers with a download, for the OpenAPI schema."""
    content: dict[str, Any] = {media_type: {} for media_type in media_types}
    return {"response_class": Response, "responses": {200: {"content": content}}}


def download(pieces: Iterable[str] | Iterable[bytes], media_type: str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(_in_large_chunks(pieces), headers=headers, media_type=media_type)


def download_assignments(table: Table, file_format: str, name: str) -> Response:
    """The format is `csv`, `excel-csv` or `xlsx`. The name gets the format's extension."""
    if file_format == "xlsx":
        workbook = excel.xlsx_file(table, "Assignments")
        return download([workbook], excel.XLSX, f"{name}.xlsx")
    lines = excel.csv_file(table, pinned=file_format == "excel-csv")
    return download(lines, "text/csv", f"{name}.csv")


def _in_large_chunks(pieces: Iterable[str] | Iterable[bytes]) -> Iterator[bytes]:
    """Each chunk that is sent costs a switch to a thread and back, too much for a single line."""
    buffer = bytearray()
    for piece in pieces:
        buffer += piece.encode() if isinstance(piece, str) else piece
        if len(buffer) >= CHUNK_BYTES:
            yield bytes(buffer)
            buffer.clear()
    yield bytes(buffer)
