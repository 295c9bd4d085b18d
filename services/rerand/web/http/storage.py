"""Whether the disks would take a write, for readiness."""

import os
import tempfile
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from rerand import files
from rerand.core.service import Service

_PROBE_BYTES = 256 * 1024
"""About what a small cohort takes, with its journal."""


def problems(service: Service) -> dict[str, str]:
    """What is wrong with each part of the storage. A part that is in order is left out."""
    found = {}
    cause = _database_problem(service)
    if cause:
        found["disk"] = f"The database cannot be written: {cause}"
    cause = _try_writing(service.settings.checkpoint_dir)
    if cause:
        found["checkpoints"] = f"RERAND_CHECKPOINT_DIR cannot be written: {cause}"
    if service.deferred.unwritten:
        found["emergencies"] = "One is recorded only in memory. Free some disk before any restart"
    return found


def _database_problem(service: Service) -> str | None:
    database = service.database
    if database.embedded:
        file = Path(database.engine.url.database or "")
        return _try_writing(file.parent)
    # A hosted database is made read-only when its disk fills.
    try:
        with database.read() as session:
            read_only = session.scalar(select(func.current_setting("transaction_read_only")))
    except SQLAlchemyError:
        return None  # The check of the database itself reports that.
    if read_only == "on":
        return "it is read-only"
    if database.write_failed:
        return "a write has just failed, so its disk may be full"
    return None


def _try_writing(folder: Path) -> str | None:
    """Why a write fails, if it does. Free space would not show a quota or a read-only disk."""
    try:
        files.make_private_folder(folder)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))
            probe.flush()
    except OSError as error:
        return error.strerror or "the system gave no cause"
    return None
