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
    """By part, what is wrong. A part that is in order is left out."""
    found = {}
    if cause := _database_problem(service):
        found["disk"] = f"The database cannot be written: {cause}"
    if cause := _try_writing(service.settings.checkpoint_dir):
        found["checkpoints"] = f"RERAND_CHECKPOINT_DIR cannot be written: {cause}"
    if service.deferred.unwritten:
        found["emergencies"] = "One is recorded only in memory. Free some disk before any restart"
    return found


def _database_problem(service: Service) -> str | None:
    database = service.database
    if database.embedded:
        return _try_writing(Path(database.engine.url.database or "").parent)
    # A hosted database is made read-only when its disk fills.
    try:
        with database.read() as session:
            read_only = session.scalar(select(func.current_setting("transaction_read_only")))
    except SQLAlchemyError:
        return None  # the check of the database itself reports that
    if read_only == "on":
        return "it is read-only"
    return "a write has just failed, so its disk may be full" if database.write_failed else None


def _try_writing(folder: Path) -> str | None:
    """Free space alone would miss a quota, or a disk that was mounted read-only."""
    try:
        files.make_private_folder(folder)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))
            probe.flush()
    except OSError as error:
        return error.strerror or "the system gave no cause"
    return None
