"""Enrolling a cohort."""

from sqlalchemy import select

from rerand import limits
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import RequestKey, State
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.features.cohorts import cumulative, dispensing, queries
from rerand.features.cohorts.disclosure import read_progress
from rerand.features.cohorts.schemas import DryRun, Notice, Remarks
from rerand.features.cohorts.storing import check_admissible, store_cohort
from rerand.intake.batch import Batch
from rerand.intake.options import Source
from rerand.intake.plausibility import COMPARED, cohort_warnings
from rerand.intake.subjects import read_cohort
from rerand.stats.allocation.coding import CodedCohort, code_subjects
from rerand.stats.design import Design, workload
from rerand.stats.planning.disclosure import EnrollmentProgress, cohort_warning


def preview_cohort(
    trial_request: TrialRequest, *, source: Source, key: str | None = None
) -> DryRun:
    batch = read_batch(trial_request, source, key)
    subjects = batch.as_json("covariates")
    with trial_request.read(Permission.ENROLL) as transaction:
        if number := _enrolled_with(transaction, key):
            once(transaction, "cohort", key, subjects, lambda: number)  # refuses other subjects
        else:
            transaction.require_reconciled("enroll")
            check_admissible(transaction, batch)
        design, remarks = transaction.design, _remarks(transaction, batch)
        earlier = queries.on_record(
            transaction, before=number or transaction.trial.cohorts + 1, latest=COMPARED
        )
        progress = read_progress(transaction) if design.blinded and not number else None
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


def _blinding_warning(design: Design, batch: Batch, progress: EnrollmentProgress) -> str | None:
    if not batch.subjects:
        return None
    coded = code_subjects(design, [subject.values for subject in batch.subjects])
    return cohort_warning(CodedCohort(design, coded), progress)


def enroll_cohort(
    trial_request: TrialRequest, *, source: Source, key: str | None
) -> tuple[int, bool]:
    """Freeze a cohort and queue its allocation. Returns its number, and whether it is new."""
    return enroll_with_remarks(trial_request, source=source, key=key)[:2]


def enroll_with_remarks(
    trial_request: TrialRequest, *, source: Source, key: str | None
) -> tuple[int, bool, Remarks]:
    batch = read_batch(trial_request, source, key)
    remarks = Remarks()
    if batch.skipped:  # outside the lock, since comparing them with the record takes a while
        with trial_request.read(Permission.ENROLL) as transaction:
            remarks = _remarks(transaction, batch)
    if not batch.subjects:
        faults = [Fault(change.message, change.row, change.column) for change in remarks.changed]
        raise Conflict(f"Nothing was stored. All {remarks.skipped:,} are already enrolled", faults)

    def store() -> int:
        transaction.require_reconciled("enroll")
        return store_cohort(transaction, batch)

    with trial_request.write(Permission.ENROLL) as transaction:
        number = once(transaction, "cohort", key, batch.as_json("covariates"), store)
        if not batch.skipped:
            remarks = _remarks(transaction, batch)
    return number, transaction.has_queued_job, remarks


def read_batch(trial_request: TrialRequest, source: Source, key: str | None = None) -> Batch:
    """Outside the trial's lock, since a large file takes a while."""
    with trial_request.read(Permission.ENROLL) as transaction:
        design = transaction.design
        if (retried := _enrolled_with(transaction, key)) is None:
            transaction.require_state("enroll", State.ENROLLING)
        known = cumulative.known_before(
            transaction, source, cohort=retried or transaction.trial.cohorts + 1
        )
    most = workload.largest_cohort(design)
    batch = read_cohort(design, source, most, known.subjects, skip=known.skip)
    batch.warnings.extend(cumulative.renamed(batch, known))
    return batch


def _enrolled_with(transaction: TrialTransaction, key: str | None) -> int | None:
    """The cohort that this caller has already enrolled with this key."""
    if key is None or transaction.member is None:
        return None
    query = select(RequestKey.result).filter_by(kind="cohort", key=key)
    return transaction.session.scalar(
        query.filter_by(trial_id=transaction.trial.id, user_id=transaction.member.user_id)
    )


def _remarks(transaction: TrialTransaction, batch: Batch) -> Remarks:
    sites = [subject.site for subject in batch.subjects]
    warnings = [Notice(message=message) for message in dispensing.warnings(transaction, sites)]
    warnings += [Notice(**vars(warning)) for warning in batch.warnings[: limits.FAULTS]]
    return Remarks(
        warnings=warnings,
        skipped=len(batch.skipped),
        changed=cumulative.changes(transaction, batch)[: limits.FAULTS],
    )
