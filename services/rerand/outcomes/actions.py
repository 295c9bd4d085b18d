"""Outcomes can be added until the lock. Changing one takes a reason, and keeps the old value."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import func, insert, select, update

from rerand.cohorts.models import Subject
from rerand.cohorts.queries import visible_subjects
from rerand.cohorts.schemas import Notice
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.formats.events import Action
from rerand.intake.batch import Batch
from rerand.intake.rows import Source, Upload
from rerand.intake.subjects import read_outcomes
from rerand.outcomes import checks, patients, previews, queries
from rerand.outcomes.comparing import Comparison, compare
from rerand.outcomes.models import OutcomeValue
from rerand.outcomes.schemas import Completeness, OutcomesDryRun, OutcomesReceipt, OutcomesView
from rerand.stats.design import Design
from rerand.trials.access import Call, Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission
from rerand.trials.retries import is_retry, once


@dataclass(frozen=True, repr=False)
class _Submission:
    """Read outside the trial's lock, since a large file takes a while."""

    design: Design
    ids: dict[str, int]
    batch: Batch
    reason: str | None
    erasing: bool

    def compare(self, work: Work) -> Comparison:
        named = (self.ids[subject.id] for subject in self.batch.subjects)
        recorded = queries.values_of(work, named)
        comparison = compare(self.batch, self.ids, recorded, erasing=self.erasing)
        if self.design.clusters:
            patients.refuse_respelled(comparison, self.design.clusters.patient_column)
        return comparison

    def require_same_design(self, work: Work) -> None:
        if work.design.outcomes != self.design.outcomes:
            raise Conflict("Nothing was stored. The design was amended just now, so send it again")


def preview_outcomes(call: Call, *, source: Source, reason: str | None) -> OutcomesDryRun:
    """What `record_outcomes` would do. It stores and logs nothing."""
    sent = _read(call, source, reason, key=None)
    with call.read(Permission.RECORD) as work:
        sent.require_same_design(work)
        comparison = sent.compare(work)
        record = checks.read_record(work, comparison, sent.ids)
        summaries = previews.summaries(work, comparison, sent.ids, record)
    amended = sum(1 for _ in comparison.amendments())
    return OutcomesDryRun(
        subjects=previews.subjects_as_read(sent.design, comparison),
        rows=[subject.row for subject in sent.batch.subjects],
        read_as=sent.batch.origin,
        outcomes=summaries,
        new=comparison.updates - amended,
        amended=amended,
        changed=previews.changes(sent.design, comparison),
        needs_reason=amended > 0 and reason is None,
        warnings=checks.warnings_of(sent.design, sent.batch, comparison, record),
        digest=comparison.digest(),
    )


def record_outcomes(
    call: Call, *, source: Source, reason: str | None, key: str | None, digest: str | None = None
) -> OutcomesReceipt:
    """With a dry run's `digest`, it stores what that showed or nothing."""
    sent = _read(call, source, reason, key)
    warnings = _warnings(call, sent)

    def store() -> int:
        _require_unlocked(work)
        sent.require_same_design(work)
        comparison = sent.compare(work)
        if digest is not None and digest != comparison.digest():
            raise Conflict(
                "Nothing was stored. This would no longer do what its preview showed, as when "
                "someone else has recorded outcomes since. Check it again"
            )
        _store(work, sent, comparison)
        return comparison.updates

    with call.write(Permission.RECORD) as work:
        stored = once(work, "outcomes", key, [sent.batch.as_json("outcomes"), reason], store)
        return OutcomesReceipt(stored=stored, outcomes=_completeness(work), warnings=warnings)


def is_recorded(call: Call, *, key: str) -> bool:
    """Whether the caller has recorded outcomes with this idempotency key."""
    with call.read(Permission.RECORD) as work:
        return is_retry(work, "outcomes", key)


def show_outcomes(call: Call) -> OutcomesView:
    with call.read(Permission.VIEW) as work:
        return OutcomesView(outcomes=_completeness(work))


def _read(call: Call, source: Source, reason: str | None, key: str | None) -> _Submission:
    with call.read(Permission.RECORD) as work:
        if not is_retry(work, "outcomes", key):
            _require_unlocked(work)
        design = work.design
        ids = queries.ids_by_label(work)
    batch = read_outcomes(design, source, ids.__contains__, known=ids)
    # In a file a blank only means "not known yet". In JSON, null with a reason takes a value back.
    erasing = reason is not None and not isinstance(source, Upload)
    return _Submission(design, ids, batch, reason, erasing)


def _require_unlocked(work: Work) -> None:
    work.require_state("record outcomes", State.ENROLLING, State.CLOSED)


def _warnings(call: Call, sent: _Submission) -> list[Notice]:
    """Found before the trial's lock is taken, so that they hold up no enrollment."""
    with call.read(Permission.RECORD) as work:
        comparison = sent.compare(work)
        record = checks.read_record(work, comparison, sent.ids)
    return checks.warnings_of(sent.design, sent.batch, comparison, record)


def _store(work: Work, sent: _Submission, comparison: Comparison) -> None:
    amended = [
        Fault("Differs from the value on record", row.subject.row, name)
        for row, name in comparison.amendments()
    ]
    if amended and sent.reason is None:
        raise Conflict("Nothing was stored. To amend recorded outcomes, give a reason", amended)

    inserts: list[dict[str, Any]] = []
    updates: list[dict[str, Any]] = []
    for row in comparison.rows:
        whose = {"subject_id": row.subject_id, "patient": row.subject.patient}
        for name, value in row.updates.items():
            target = updates if name in row.before else inserts
            target.append({**whose, "name": name, "value": value})
    if inserts:
        work.session.execute(insert(OutcomeValue), inserts)
    if updates:
        work.session.execute(update(OutcomeValue), updates)

    entries = comparison.log_entries()
    if entries:
        work.record(
            Action.OUTCOMES_RECORDED,
            {"subjects": len(entries), "amended": len(amended)},
            outcomes={"subjects": entries, "reason": sent.reason, "source": sent.batch.origin},
        )


def _completeness(work: Work) -> list[Completeness]:
    theirs = visible_subjects(work).order_by(None)
    enrolled = work.session.scalars(theirs.with_only_columns(func.count(Subject.id))).one()
    counts = []
    for outcome in work.design.outcomes:
        query = select(func.count()).select_from(queries.having(work, outcome).subquery())
        recorded = work.session.scalars(query).one()
        counts.append(
            Completeness(outcome=outcome.name, recorded=recorded, missing=enrolled - recorded)
        )
    return counts
