"""The reading process. It takes a file on standard input, and prints lines of JSON.

Each sheet is a heading, a line for each row and an empty line. The last line is `{}` if the file
was read. If it was not, the only line is `{"refused": cause}`.
"""

import json
import sys
from contextlib import suppress
from typing import Any

from rerand.faults import InputError
from rerand.intake.files.kinds import WORKBOOKS, damaged

MEMORY_BYTES = 2**30
OUTPUT_BYTES = 64 * 2**20
ROW_BYTES = 2**21
TOO_LARGE = "The file holds too much to read. Save only the rows and columns that are needed"
_SPARE_SECONDS = 5
"""Of processor time, so that a server that is alive ends the process first."""


def main() -> None:
    options = json.loads(sys.argv[1])
    _limit_resources(options["seconds"])
    kind = options["kind"]
    data = sys.stdin.buffer.read()
    lines: list[str] = []
    try:
        _read_into(lines, data, kind, options["encoding"])
    except InputError as error:
        lines = _refusal(error.summary)
    except MemoryError:
        lines = _refusal(TOO_LARGE)
    except ImportError as error:
        lines = _refusal(f"Reading {kind} files needs {error.name}, which could not be loaded")
    except Exception:  # The libraries' own messages may quote a cell.
        lines = _refusal(damaged(kind).summary)
    sys.stdout.buffer.writelines(f"{line}\n".encode() for line in lines)


def _read_into(lines: list[str], data: bytes, kind: str, encoding: str | None) -> None:
    size = 0
    for heading, rows in _sheets(data, kind, encoding):
        line = json.dumps(heading)
        lines.append(line)
        size += len(line)
        for row in rows:
            line = json.dumps(row, separators=(",", ":"), default=_encode_date)
            lines.append(line)
            size += len(line)
            if size > OUTPUT_BYTES or len(line) > ROW_BYTES:
                raise MemoryError
        lines.append("")
    lines.append("{}")


def _refusal(cause: str) -> list[str]:
    return [json.dumps({"refused": cause})]


def _sheets(data: bytes, kind: str, encoding: str | None) -> Any:
    """Each sheet's heading and rows. Only the library for this kind of file is imported."""
    if kind in WORKBOOKS:
        from rerand.intake.files.native.workbooks import read_workbook

        return read_workbook(data, kind)
    from rerand.intake.files.native.datasets import read_dataset

    return [read_dataset(data, kind, encoding)]


def _encode_date(cell: object) -> dict[str, str]:
    """Of the cells that the libraries give, JSON lacks only dates and times."""
    return {"kind": "date", "text": str(cell)}


def _limit_resources(seconds: float) -> None:
    if sys.platform == "win32":
        return
    import resource

    # The limit on processor time ends it even if the server has died. A core file would hold cells.
    limits = {
        resource.RLIMIT_AS: MEMORY_BYTES,
        resource.RLIMIT_CPU: int(seconds) + _SPARE_SECONDS,
        resource.RLIMIT_CORE: 0,
    }
    for kind, most in limits.items():
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (most, most))


if __name__ == "__main__":
    main()
