"""The operator's log: one JSON object a line, on standard error.

An exception's message can quote whatever was being handled, so only its type and the place are
written, and for a database that cannot be used, the cause in rerand's own words.
"""

import json
import logging
import traceback
from datetime import UTC, datetime
from types import TracebackType

from rerand.db import failures


class JsonFormatter(logging.Formatter):
    """A caller adds keys of its own with `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().strip(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            error_type, error, error_traceback = record.exc_info
            if error_type is not None:
                entry["error"] = error_type.__name__
                entry["stack"] = _stack(error_traceback)
                cause = failures.cause(error)
                if cause:
                    entry["cause"] = cause
        return json.dumps(entry)


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("rerand").setLevel(logging.INFO)
    logging.captureWarnings(capture=True)


def _stack(error_traceback: TracebackType | None) -> list[str]:
    frames = traceback.extract_tb(error_traceback)
    return [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
