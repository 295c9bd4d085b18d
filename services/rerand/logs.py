"""The operator's log: one JSON object a line, on standard error.

An exception's message can quote whatever was being handled, so only its type and the place are
written, and for a database that cannot be used, the cause in rerand's own words.
"""

import json
import logging
import traceback
from datetime import UTC, datetime

from rerand.db import failures


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().strip(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            frames = traceback.extract_tb(record.exc_info[2])
            entry["error"] = record.exc_info[0].__name__
            entry["stack"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
            if cause := failures.cause(record.exc_info[1]):
                entry["cause"] = cause
        return json.dumps(entry)


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("rerand").setLevel(logging.INFO)
    logging.captureWarnings(capture=True)
