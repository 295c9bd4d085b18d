"""Recording outcomes, and the dry run that shows what would be recorded.

Outcomes can be added until they are locked. Changing one takes a reason, and the log keeps the old
value.
"""

from dataclasses import dataclass

from sqlalchemy import insert, update

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import is_retry, once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.outcomes import OutcomeValue
from rerand.db.tables.trials import State
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.features.cohorts.schemas import Notice
from rerand.features.outcomes import patients, plausibility, previews, queries
from rerand.features.outcomes.comparing import Comparison, compare
from rerand.features.outcomes.reading import completeness
from rerand.features.outcomes.schemas import OutcomesDryRun, OutcomesReceipt
from rerand.intake.batch import Batch
from rerand.intake.options import Source, Upload
from rerand.intake.subjects import read_outcomes
from rerand.record.events import Action
from rerand.stats.design import Design


@dataclass(frozen=True, repr=False)
class _SentOutcomes:
    """The outcomes as they were read, with the design and subjects that they were read against."""

    design: Design
    ids_by_label: dict[str, int]
    batch: Batch
    reason: str | None
    erasing: bool
    """Whether a null takes the recorded value back."""

    def compare(self, transaction: TrialTransaction) -> Comparison:
        subject_ids = [self.ids_by_label[subject.id] for subject in self.batch.subjects]
        recorded = queries.values_of(transaction, subject_ids)
        comparison = compare(self.batch, self.ids_by_label, recorded, erasing=self.erasing)
        if self.design.clusters:
            patients.refuse_respelled(comparison, self.design.clusters.patient_column)
        return comparison

    def require_same_design(self, transaction: TrialTransaction) -> None:
        if transaction.design.outcomes != self.design.outcomes:
            raise Conflict("Nothing was stored. The design was amended just now, so send it again")


def record_outcomes(
    trial_request: TrialRequest,
    *,
    source: Source,
    reason: str | None,
    key: str | None,
    digest: str | None = None,
) -> OutcomesReceipt:
    """Store outcomes. With a dry run's `digest`, it stores what that dry run showed, or nothing."""
    sent = _read(trial_request, source, reason, key)
    warnings = _warnings(trial_request, sent)

    def store() -> int:
        _require_unlocked(transaction)
        sent.require_same_design(transaction)
        comparison = sent.compare(transaction)
        if digest is not None and digest != comparison.digest(transaction.codec):
            raise Conflict(
                "Nothing was stored. This would no longer do what its preview showed, as when "
                "someone else has recorded outcomes since. Check it again"
            )
        _store(transaction, sent, comparison)
        return comparison.update_count

    with trial_request.write(Permission.RECORD) as transaction:
        request = [sent.batch.as_json("outcomes"), reason]
        stored = once(transaction, "outcomes", key, request, store)
        return OutcomesReceipt(stored=stored, outcomes=completeness(transaction), warnings=warnings)


def preview_outcomes(
    trial_request: TrialRequest, *, source: Source, reason: str | None
) -> OutcomesDryRun:
    """Show what `record_outcomes` would do. It stores and logs nothing."""
    sent = _read(trial_request, source, reason, key=None)
    with trial_request.read(Permission.RECORD) as transaction:
        sent.require_same_design(transaction)
        comparison = sent.compare(transaction)
        record = plausibility.read_record(transaction, comparison, sent.ids_by_label)
        summaries = previews.summaries(transaction, comparison, sent.ids_by_label, record)
        codec = transaction.codec
    amended = sum(1 for _ in comparison.amendments())
    return OutcomesDryRun(
        subjects=previews.subjects_as_read(sent.design, comparison),
        rows=[subject.row for subject in sent.batch.subjects],
        read_as=sent.batch.origin,
        outcomes=summaries,
        new=comparison.update_count - amended,
        amended=amended,
        changed=previews.changes(sent.design, comparison),
        needs_reason=amended > 0 and reason is None,
        warnings=plausibility.warnings_of(sent.design, sent.batch, comparison, record),
        digest=comparison.digest(codec),
    )


def _read(
    trial_request: TrialRequest, source: Source, reason: str | None, key: str | None
) -> _SentOutcomes:
    """Read the outcomes without the trial's lock, since a large file takes a while."""
    with trial_request.read(Permission.RECORD) as transaction:
        if not is_retry(transaction, "outcomes", key):
            _require_unlocked(transaction)
        design = transaction.design
        ids_by_label = queries.ids_by_label(transaction)
    batch = read_outcomes(design, source, ids_by_label.__contains__, known=ids_by_label)
    # In a file a blank only means "not known yet". In JSON, null with a reason takes a value back.
    erasing = reason is not None and not isinstance(source, Upload)
    return _SentOutcomes(design, ids_by_label, batch, reason, erasing)


def _require_unlocked(transaction: TrialTransaction) -> None:
    transaction.require_state("record outcomes", State.ENROLLING, State.CLOSED)


def _warnings(trial_request: TrialRequest, sent: _SentOutcomes) -> list[Notice]:
    """Find the warnings before the trial's lock is taken, so that they hold up no enrollment."""
    with trial_request.read(Permission.RECORD) as transaction:
        comparison = sent.compare(transaction)
        record = plausibility.read_record(transaction, comparison, sent.ids_by_label)
    return plausibility.warnings_of(sent.design, sent.batch, comparison, record)


def _store(transaction: TrialTransaction, sent: _SentOutcomes, comparison: Comparison) -> None:
    amended = [
        Fault("Differs from the value on record", row.subject.row, name)
        for row, name in comparison.amendments()
    ]
    if amended and sent.reason is None:
        raise Conflict("Nothing was stored. To amend recorded outcomes, give a reason", amended)

    _write_values(transaction, comparison)
    entries = comparison.log_entries()
    if entries:
        transaction.record(
            Action.OUTCOMES_RECORDED,
            {"subjects": len(entries), "amended": len(amended)},
            outcomes={"subjects": entries, "reason": sent.reason, "source": sent.batch.origin},
        )


def _write_values(transaction: TrialTransaction, comparison: Comparison) -> None:
    inserts = []
    updates = []
    for row in comparison.rows:
        for name, value in row.updates.items():
            fields = {
                "subject_id": row.subject_id,
                "patient": row.subject.patient,
                "name": name,
                "value": value,
            }
            if name in row.before:
                updates.append(fields)
            else:
                inserts.append(fields)
    if inserts:
        transaction.session.execute(insert(OutcomeValue), inserts)
    if updates:
        transaction.session.execute(update(OutcomeValue), updates)
