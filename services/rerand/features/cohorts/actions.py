"""Enrolling a cohort, and the dry run that shows what would be enrolled."""

from collections.abc import Mapping, Sequence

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
from rerand.features.cohorts.schemas import DryRun, Notice, Remarks, as_notices
from rerand.features.cohorts.storing import check_admissible, store_cohort
from rerand.intake.batch import Batch
from rerand.intake.options import Source
from rerand.intake.plausibility import COMPARED, cohort_warnings
from rerand.intake.subjects import read_cohort
from rerand.stats.allocation.coding import CodedCohort, code_subjects
from rerand.stats.design import Design, workload
from rerand.stats.planning import chances
from rerand.stats.planning.disclosure import EnrollmentProgress, cohort_warning
from rerand.stats.values.checking import Value


def enroll_with_remarks(
    trial_request: TrialRequest, *, source: Source, key: str | None
) -> tuple[int, bool, Remarks]:
    """Store a cohort and queue its allocation.

    Returns the cohort's number, whether it is new, and the remarks on its file. It is not new if
    the idempotency `key` has already enrolled it.
    """
    batch = _read_batch(trial_request, source, key)
    remarks = Remarks()
    if batch.skipped:
        # Comparing the skipped rows with the record takes a while, so it is done without the lock.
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


def enroll_cohort(
    trial_request: TrialRequest, *, source: Source, key: str | None
) -> tuple[int, bool]:
    """Enroll as `enroll_with_remarks` does, for a caller who saw the remarks in a dry run."""
    number, is_new, _ = enroll_with_remarks(trial_request, source=source, key=key)
    return number, is_new


def preview_cohort(
    trial_request: TrialRequest, *, source: Source, key: str | None = None
) -> DryRun:
    """Read and check a cohort, and store nothing."""
    batch = _read_batch(trial_request, source, key)
    subjects = batch.as_json("covariates")
    with trial_request.read(Permission.ENROLL) as transaction:
        enrolled_as = _cohort_enrolled_with(transaction, key)
        if enrolled_as:
            # This only refuses the key, if it was used for other subjects.
            once(transaction, "cohort", key, subjects, lambda: enrolled_as)
        else:
            transaction.require_reconciled("enroll")
            check_admissible(transaction, batch)
        design = transaction.design
        remarks = _remarks(transaction, batch)
        number = enrolled_as or transaction.trial.cohorts + 1
        earlier = queries.on_record(transaction, before=number, latest=COMPARED)
        progress = None
        if not enrolled_as and (design.blinded or chances.may_be_uneven(design)):
            progress = read_progress(transaction)

    earlier_covariates = [subject.covariates for subject in earlier.values()]
    implausible = cohort_warnings(design, batch, earlier_covariates)
    warnings = as_notices(implausible) + remarks.warnings
    blinding_warning = None
    chance_warning = None
    if progress and batch.subjects:
        cohort = _coded(design, [subject.values for subject in batch.subjects])
        blinding_warning = cohort_warning(cohort, progress)
        chance_warning = _chance_warning(cohort, earlier_covariates, progress)
    for message in (chance_warning, blinding_warning):
        if message:
            warnings.insert(0, Notice(message=message))
    return DryRun(
        subjects=subjects,
        rows=[subject.row for subject in batch.subjects],
        read_as=batch.origin,
        warnings=warnings,
        blinding_warning=blinding_warning,
        chance_warning=chance_warning,
        skipped=remarks.skipped,
        changed=remarks.changed,
        enrolled_as=enrolled_as,
    )


def _read_batch(trial_request: TrialRequest, source: Source, key: str | None) -> Batch:
    """Read the subjects without the trial's lock, since a large file takes a while."""
    with trial_request.read(Permission.ENROLL) as transaction:
        design = transaction.design
        enrolled_as = _cohort_enrolled_with(transaction, key)
        if enrolled_as is None:
            transaction.require_state("enroll", State.ENROLLING)
        number = enrolled_as or transaction.trial.cohorts + 1
        known = cumulative.known_before(transaction, source, cohort=number)
    largest = workload.largest_cohort(design)
    batch = read_cohort(design, source, largest, known.subjects, skip=known.skip)
    batch.warnings.extend(cumulative.changed_id_warnings(batch, known))
    return batch


def _cohort_enrolled_with(transaction: TrialTransaction, key: str | None) -> int | None:
    """Return the number of the cohort that this caller has already enrolled with this key."""
    if key is None or transaction.member is None:
        return None
    query = select(RequestKey.result).filter_by(
        kind="cohort", key=key, trial_id=transaction.trial.id, user_id=transaction.member.user_id
    )
    return transaction.session.scalar(query)


def _remarks(transaction: TrialTransaction, batch: Batch) -> Remarks:
    sites = [subject.site for subject in batch.subjects]
    warnings = [Notice(message=message) for message in dispensing.warnings(transaction, sites)]
    warnings += as_notices(batch.warnings[: limits.FAULTS])
    changed = cumulative.changes(transaction, batch)
    return Remarks(warnings=warnings, skipped=len(batch.skipped), changed=changed[: limits.FAULTS])


def _chance_warning(
    cohort: CodedCohort, earlier: Sequence[Mapping[str, Value]], progress: EnrollmentProgress
) -> str | None:
    """Warn if someone's chance of an arm would be near 0 or 1."""
    design = cohort.design
    if not chances.may_be_uneven(design):
        return None
    on_record = _coded(design, earlier) if earlier else None
    return chances.cohort_warning(cohort, on_record, progress)


def _coded(design: Design, subjects: Sequence[Mapping[str, Value]]) -> CodedCohort:
    return CodedCohort(design, code_subjects(design, subjects))
