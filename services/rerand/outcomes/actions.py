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
    with call.write(Permission.RECORD) as work:
        request = [batch.as_json("outcomes"), reason]
        stored = once(
            work, "outcomes", key, request, lambda: _store(work, batch, ids, reason, erasing)
        )
        return OutcomesReceipt(stored=stored, outcomes=_completeness(work))


def _store(work: Work, batch: Batch, ids: dict[str, int], reason: str | None, erasing: bool) -> int:
    work.require_state("record outcomes", State.ENROLLING, State.CLOSED)
    query = select(OutcomeValue.subject_id, OutcomeValue.name, OutcomeValue.value).join(Subject)
    found = work.session.execute(query.where(Subject.trial_id == work.trial.id))
    known = {(subject_id, name): value for subject_id, name, value in found}
    added: list[dict[str, Any]] = []
    changed: list[dict[str, Any]] = []
    entries, faults = [], []
    for subject in batch.subjects:
        news, was = {}, {}
        for name, value in subject.values.items():
            place = (ids[subject.id], name)
            if value == known.get(place) or (value is None and not erasing):
                continue
            news[name] = value
            row = {"subject_id": place[0], "name": name, "value": value}
            (changed if place in known else added).append(row)
            if known.get(place) is not None:
                was[name] = known[place]
                faults.append(Fault("Differs from the value on record", subject.row, name))
        if news:
            entries.append({"id": subject.id, "outcomes": news, **({"was": was} if was else {})})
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


def outcome_values(work: Work, name: str) -> list[float | None]:
    """One for each subject, in the order of enrollment."""
    match = (OutcomeValue.subject_id == Subject.id) & (OutcomeValue.name == name)
    query = queries.subjects(work).with_only_columns(OutcomeValue.value).select_from(Subject)
    return list(work.session.scalars(query.outerjoin(OutcomeValue, match)))


def _completeness(work: Work) -> list[Completeness]:
    theirs = queries.visible_subjects(work).order_by(None)
    enrolled = work.session.scalars(theirs.with_only_columns(func.count(Subject.id))).one()
    grouped = theirs.join(OutcomeValue).group_by(OutcomeValue.name)
    query = grouped.with_only_columns(OutcomeValue.name, func.count(OutcomeValue.value))
    counts = {name: count for name, count in work.session.execute(query)}  # noqa: C416
    return [
        Completeness(outcome=o.name, recorded=(n := counts.get(o.name, 0)), missing=enrolled - n)
        for o in work.design.outcomes
    ]
