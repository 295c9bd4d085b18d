"""Outcomes can be added until the lock. Changing one takes a reason, and keeps the old value."""

from typing import Any

from sqlalchemy import func, insert, select, update

from rerand.cohorts import queries
from rerand.cohorts.models import Subject
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.formats.events import Action
from rerand.intake.rows import Source, Upload
from rerand.intake.subjects import Batch, read_outcomes
from rerand.outcomes.models import OutcomeValue
from rerand.outcomes.schemas import Completeness, OutcomesReceipt, OutcomesView
from rerand.trials.access import Call, Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission
from rerand.trials.retries import is_retry, once

_AT_ONCE = 10_000


def record_outcomes(
    call: Call, *, source: Source, reason: str | None, key: str | None
) -> OutcomesReceipt:
    with call.read(Permission.RECORD) as work:
        if not is_retry(work, "outcomes", key):
            work.require_state("record outcomes", State.ENROLLING, State.CLOSED)
        design = work.design
        query = queries.visible_subjects(work).with_only_columns(Subject.label, Subject.id)
        ids = {row.label: row.id for row in work.session.execute(query)}
    batch = read_outcomes(design, source, enrolled=ids.__contains__)
    # In a file a blank only means "not known yet". In JSON, null with a reason takes a value back.
    erasing = reason is not None and not isinstance(source, Upload)

    def store() -> int:
        if work.design.outcomes != design.outcomes:  # the file was read outside the lock
            raise Conflict("Nothing was stored. The design was amended just now, so send it again")
        return _store(work, batch, ids, reason, erasing)

    with call.write(Permission.RECORD) as work:
        stored = once(work, "outcomes", key, [batch.as_json("outcomes"), reason], store)
        return OutcomesReceipt(stored=stored, outcomes=_completeness(work))


def _store(work: Work, batch: Batch, ids: dict[str, int], reason: str | None, erasing: bool) -> int:
    work.require_state("record outcomes", State.ENROLLING, State.CLOSED)
    named = sorted({ids[subject.id] for subject in batch.subjects})
    columns = (OutcomeValue.subject_id, OutcomeValue.patient, OutcomeValue.name, OutcomeValue.value)
    known = {
        (subject_id, patient, name): value
        for first in range(0, len(named), _AT_ONCE)
        for subject_id, patient, name, value in work.session.execute(
            select(*columns).where(OutcomeValue.subject_id.in_(named[first : first + _AT_ONCE]))
        )
    }
    added: list[dict[str, Any]] = []
    changed: list[dict[str, Any]] = []
    entries, faults = [], []
    for subject in batch.subjects:
        news, was = {}, {}
        for name, value in subject.values.items():
            place = (ids[subject.id], subject.patient, name)
            if value == known.get(place) or (value is None and not erasing):
                continue
            news[name] = value
            row = {"subject_id": place[0], "patient": subject.patient, "name": name, "value": value}
            (changed if place in known else added).append(row)
            if known.get(place) is not None:
                was[name] = known[place]
                faults.append(Fault("Differs from the value on record", subject.row, name))
        if news:
            optional = {"patient": subject.patient, "was": was}
            entries.append(
                {"id": subject.id, "outcomes": news} | {k: v for k, v in optional.items() if v}
            )
    if faults and reason is None:
        raise Conflict("Nothing was stored. To amend recorded outcomes, give a reason", faults)
    for statement, rows in ((insert(OutcomeValue), added), (update(OutcomeValue), changed)):
        if rows:
            work.session.execute(statement, rows)
    if entries:
        work.record(
            Action.OUTCOMES_RECORDED,
            {"subjects": len(entries), "amended": len(faults)},
            outcomes={"subjects": entries, "reason": reason, "source": batch.origin},
        )
    return len(added) + len(changed)


def show_outcomes(call: Call) -> OutcomesView:
    with call.read(Permission.VIEW) as work:
        return OutcomesView(outcomes=_completeness(work))


def _completeness(work: Work) -> list[Completeness]:
    """A subject has an outcome once all its columns are there. A cluster, once one patient's is."""
    theirs = queries.visible_subjects(work).order_by(None)
    enrolled = work.session.scalars(theirs.with_only_columns(func.count(Subject.id))).one()
    valued = theirs.join(OutcomeValue).where(OutcomeValue.value.is_not(None)).group_by(Subject.id)
    counts = []
    for outcome in work.design.outcomes:
        names = [column.name for column in outcome.columns]
        whole = valued.where(OutcomeValue.name.in_(names)).having(func.count() >= len(names))
        query = select(func.count()).select_from(whole.with_only_columns(Subject.id).subquery())
        recorded = work.session.scalars(query).one()
        counts.append(
            Completeness(outcome=outcome.name, recorded=recorded, missing=enrolled - recorded)
        )
    return counts
