"""Enrolling a cohort."""

from rerand.cohorts.schemas import DryRun
from rerand.cohorts.storing import check_admissible, store_cohort
from rerand.database import lineage
from rerand.intake.rows import Source
from rerand.intake.subjects import Batch, read_cohort
from rerand.stats import workload
from rerand.trials.access import Call
from rerand.trials.models import State
from rerand.trials.permissions import Permission
from rerand.trials.retries import is_retry, once


def preview_cohort(call: Call, *, source: Source) -> DryRun:
    batch = read_batch(call, source)
    with call.read(Permission.ENROLL) as work:
        work.require_whole("enroll")
        check_admissible(work, batch)
    return DryRun(subjects=batch.as_json("covariates"), read_as=batch.origin)


def enroll_cohort(call: Call, *, source: Source, key: str | None) -> tuple[int, bool]:
    """Freeze a cohort and queue its allocation. Returns its number, and whether it is new."""
    batch = read_batch(call, source, key)

    def store() -> int:
        work.require_whole("enroll")
        return store_cohort(work, batch)

    with call.write(Permission.ENROLL) as work:
        number = once(work, "cohort", key, batch.as_json("covariates"), store)
    lineage.witness(call.service.database)
    return number, work.queued


def read_batch(call: Call, source: Source, key: str | None = None) -> Batch:
    """Outside the trial's lock, since a large file takes a while."""
    with call.read(Permission.ENROLL) as work:
        design = work.design
        if not is_retry(work, "cohort", key):
            work.require_state("enroll", State.ENROLLING)
    return read_cohort(design, source, workload.largest_cohort(design))
