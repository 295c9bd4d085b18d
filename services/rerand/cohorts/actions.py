"""Enrolling a cohort."""

from sqlalchemy import select

from rerand import limits
from rerand.cohorts import cumulative
from rerand.cohorts.schemas import DryRun, Notice, Remarks
from rerand.cohorts.storing import check_admissible, store_cohort
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.intake.batch import Batch
from rerand.intake.plausibility import COMPARED, cohort_warnings
from rerand.intake.rows import Source
from rerand.intake.subjects import read_cohort
from rerand.stats import workload
from rerand.stats.coding import Cohort, code_subjects
from rerand.stats.design import Design
from rerand.stats.disclosure import Progress, cohort_warning
from rerand.trials import dispensing
from rerand.trials.access import Call, Work
from rerand.trials.disclosure import read_progress
from rerand.trials.models import RequestKey, State
from rerand.trials.permissions import Permission
from rerand.trials.retries import once


def preview_cohort(call: Call, *, source: Source, key: str | None = None) -> DryRun:
    batch = read_batch(call, source, key)
    subjects = batch.as_json("covariates")
    with call.read(Permission.ENROLL) as work:
        if number := _enrolled_with(work, key):
            once(work, "cohort", key, subjects, lambda: number)  # refuses other subjects
        else:
            work.require_whole("enroll")
            check_admissible(work, batch)
        design, remarks = work.design, _remarks(work, batch)
        earlier = cumulative.on_record(
            work, before=number or work.trial.cohorts + 1, latest=COMPARED
        )
        progress = read_progress(work) if design.blinded and not number else None
    recorded = [subject.covariates for subject in earlier.values()]
    implausible = cohort_warnings(design, batch, recorded)
    warnings = [Notice(**vars(warning)) for warning in implausible] + remarks.warnings
    blinding_warning = _blinding_warning(design, batch, progress) if progress else None
    if blinding_warning:
        warnings.insert(0, Notice(message=blinding_warning))
    return DryRun(
        subjects=subjects,
        rows=[subject.row for subject in batch.subjects],
        read_as=batch.origin,
        warnings=warnings,
        blinding_warning=blinding_warning,
        skipped=remarks.skipped,
        changed=remarks.changed,
        enrolled_as=number,
    )


def _blinding_warning(design: Design, batch: Batch, progress: Progress) -> str | None:
    if not batch.subjects:
        return None
    coded = code_subjects(design, [subject.values for subject in batch.subjects])
    return cohort_warning(Cohort(design, coded), progress)


def enroll_cohort(call: Call, *, source: Source, key: str | None) -> tuple[int, bool]:
    """Freeze a cohort and queue its allocation. Returns its number, and whether it is new."""
    return enroll_with_remarks(call, source=source, key=key)[:2]


def enroll_with_remarks(
    call: Call, *, source: Source, key: str | None
) -> tuple[int, bool, Remarks]:
    batch = read_batch(call, source, key)
    remarks = Remarks()
    if batch.skipped:  # outside the lock, since comparing them with the record takes a while
        with call.read(Permission.ENROLL) as work:
            remarks = _remarks(work, batch)
    if not batch.subjects:
        faults = [Fault(change.message, change.row, change.column) for change in remarks.changed]
        raise Conflict(f"Nothing was stored. All {remarks.skipped:,} are already enrolled", faults)

    def store() -> int:
        work.require_whole("enroll")
        return store_cohort(work, batch)

    with call.write(Permission.ENROLL) as work:
        number = once(work, "cohort", key, batch.as_json("covariates"), store)
        if not batch.skipped:
            remarks = _remarks(work, batch)
    return number, work.queued, remarks


def read_batch(call: Call, source: Source, key: str | None = None) -> Batch:
    """Outside the trial's lock, since a large file takes a while."""
    with call.read(Permission.ENROLL) as work:
        design = work.design
        if (retried := _enrolled_with(work, key)) is None:
            work.require_state("enroll", State.ENROLLING)
        known = cumulative.known_before(work, source, cohort=retried or work.trial.cohorts + 1)
    most = workload.largest_cohort(design)
    batch = read_cohort(design, source, most, known.subjects, skip=known.skip)
    batch.warnings.extend(cumulative.renamed(batch, known))
    return batch


def _enrolled_with(work: Work, key: str | None) -> int | None:
    """The cohort that this caller has already enrolled with this key."""
    if key is None or work.member is None:
        return None
    query = select(RequestKey.result).filter_by(kind="cohort", key=key)
    return work.session.scalar(query.filter_by(trial_id=work.trial.id, user_id=work.member.user_id))


def _remarks(work: Work, batch: Batch) -> Remarks:
    sites = [subject.site for subject in batch.subjects]
    warnings = [Notice(message=message) for message in dispensing.warnings(work, sites)]
    warnings += [Notice(**vars(warning)) for warning in batch.warnings[: limits.FAULTS]]
    return Remarks(
        warnings=warnings,
        skipped=len(batch.skipped),
        changed=cumulative.changes(work, batch)[: limits.FAULTS],
    )
