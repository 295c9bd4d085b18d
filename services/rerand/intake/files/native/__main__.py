"""The reading process: a file on standard input, and lines of JSON on standard output.

Each sheet is a heading, a line for each row and an empty line. The last line is the verdict.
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


def main() -> None:
    options = json.loads(sys.argv[1])
    _confine(options["seconds"])
    kind, data, lines, size = options["kind"], sys.stdin.buffer.read(), [], 0
    try:
        for heading, rows in _sheets(data, kind, options["encoding"]):
            lines.append(json.dumps(heading))
            size += len(lines[-1])
            for row in rows:
                lines.append(line := json.dumps(row, separators=(",", ":"), default=_moment))
                if (size := size + len(line)) > OUTPUT_BYTES or len(line) > ROW_BYTES:
                    raise MemoryError
            lines.append("")
        lines.append("{}")
    except InputError as error:
        lines = [json.dumps({"refused": error.summary})]
    except MemoryError:
        lines = [json.dumps({"refused": TOO_LARGE})]
    except ImportError as error:
        cause = f"Reading {kind} files needs {error.name}, which could not be loaded"
        lines = [json.dumps({"refused": cause})]
    except Exception:  # the libraries' own messages may quote a cell
        lines = [json.dumps({"refused": damaged(kind).summary})]
    sys.stdout.buffer.writelines(f"{line}\n".encode() for line in lines)


def _sheets(data: bytes, kind: str, encoding: str | None) -> Any:
    if kind in WORKBOOKS:
        from rerand.intake.files.native.workbooks import read_workbook

        return read_workbook(data, kind)
    from rerand.intake.files.native.datasets import read_dataset

    return [read_dataset(data, kind, encoding)]


def _moment(cell: object) -> dict[str, str]:
    return {"kind": "date", "text": str(cell)}


def _confine(seconds: float) -> None:
    if sys.platform == "win32":
        return
    import resource

    # The limit on processor time ends it even if the server has died. A core file would hold cells.
    limits = {
        resource.RLIMIT_AS: MEMORY_BYTES,
        resource.RLIMIT_CPU: int(seconds) + 5,
        resource.RLIMIT_CORE: 0,
    }
    for kind, most in limits.items():
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (most, most))


if __name__ == "__main__":
    main()
