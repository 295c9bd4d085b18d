"""Starts the reading process, bounds it, and turns what it prints into sheets."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from functools import partial
from typing import Any

from rerand.errors import Throttled
from rerand.faults import InputError
from rerand.intake.files.cells import FileSheet, Labelled, Line, Unusable
from rerand.intake.files.kinds import damaged
from rerand.intake.options import Upload

SECONDS = 30
_COMMAND = [sys.executable, "-P", "-m", "rerand.intake.files.native"]
_READERS = threading.BoundedSemaphore(2)
_QUEUE = threading.BoundedSemaphore(16)
"""Limits those who read or wait to read, so that they never take all of a server's threads."""
_INHERITED = ("PATH", "SYSTEMROOT", "LD_LIBRARY_PATH", "PYTHONHOME")
_CAUSES = {
    "date": "Holds a date or a time. If the spreadsheet made it one, format the column as text",
    "error": "Holds a spreadsheet error, such as #DIV/0!. Correct the formula, or clear the cell",
    "formula": (
        "The workbook was never calculated, so this formula has no saved result. Open it in "
        "Excel and save it. In LibreOffice, press Ctrl+Shift+F9 before you save"
    ),
    "date variable": (
        "Holds a date or a time, by the variable's format. If it is a plain number, such as a "
        "count of days, give the variable a numeric format"
    ),
    "percent": "Holds a percentage, which could mean 50 or 0.5. Format the column as a number",
}


def native_sheets(upload: Upload, kind: str) -> list[FileSheet]:
    """The sheets of a workbook or a data set. `__main__` describes what the process prints."""
    output = _run(upload, kind)
    *printed_sheets, last_line = output.rstrip(b"\n").split(b"\n\n")
    refusal = json.loads(last_line).get("refused")
    if refusal:
        raise InputError(refusal)
    return [_parse_sheet(printed, kind) for printed in printed_sheets]


def _parse_sheet(printed: bytes, kind: str) -> FileSheet:
    first_line, _, rows = printed.partition(b"\n")
    heading = json.loads(first_line)
    origin = {"format": kind, **heading.get("origin", {})}
    return FileSheet(
        partial(_lines, rows),
        origin,
        name=origin.get("sheet"),
        titles=heading.get("titles", {}),
        is_hidden=heading.get("is_hidden", False),
        hidden_rows=frozenset(heading.get("hidden_rows", ())),
        hidden_columns=tuple(range(*span) for span in heading.get("hidden_columns", ())),
        formats=dict(heading.get("formats", ())),
        exact_below=dict(heading.get("exact_below", ())),
        column_warnings=dict(heading.get("column_warnings", ())),
        warnings=tuple(heading.get("warnings", ())),
    )


def _run(upload: Upload, kind: str) -> bytes:
    """Wait for a turn to read, then return what the reading process prints."""
    busy = Throttled("The server is busy reading other files. Send this one again shortly")
    if not _QUEUE.acquire(blocking=False):
        raise busy
    try:
        if not _READERS.acquire(timeout=SECONDS):
            raise busy
        try:
            return _output(upload, kind)
        finally:
            _READERS.release()
    finally:
        _QUEUE.release()


def _output(upload: Upload, kind: str) -> bytes:
    # It gets none of the server's secrets, and what it says of a file's cells reaches no log.
    environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    environment["OPENBLAS_NUM_THREADS"] = "1"
    options = {"kind": kind, "encoding": upload.encoding, "seconds": SECONDS}
    try:
        done = subprocess.run(
            [*_COMMAND, json.dumps(options)],
            input=upload.data,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
            timeout=SECONDS,
        )
    except subprocess.TimeoutExpired:
        cause = f"The {kind} file took more than {SECONDS} seconds to read. Save it as CSV"
        raise InputError(cause) from None
    if done.returncode or not done.stdout:
        raise damaged(kind)
    return done.stdout


def _decode_cell(marked: dict[str, Any]) -> Labelled | Unusable:
    """A cell that is printed as an object either has a label or cannot be used."""
    if "label" in marked:
        return Labelled(**marked)
    return Unusable(_CAUSES[marked["kind"]], marked["text"])


_DECODER = json.JSONDecoder(object_hook=_decode_cell)


def _lines(rows: bytes) -> Iterator[Line]:
    """Decodes a row at a time, so that a reader who stops early does not pay for the rest."""
    start = 0
    while start < len(rows):
        end = rows.find(b"\n", start)
        if end < 0:
            end = len(rows)
        number, *cells = _DECODER.decode(rows[start:end].decode())
        yield number, cells
        start = end + 1
