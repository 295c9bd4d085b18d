"""The parts of a dry run's answer. Counts are of the caller's sites, and never by arm."""

from itertools import islice
from typing import Any

from rerand import limits
from rerand.core.transactions import TrialTransaction
from rerand.features.outcomes import queries
from rerand.features.outcomes.comparing import Comparison
from rerand.features.outcomes.queries import Values
from rerand.features.outcomes.schemas import OutcomeChange, OutcomeSummary
from rerand.intake.batch import subject_json
from rerand.intake.plausibility import OutcomeRecord, event_of
from rerand.stats.design import Design, Outcome, OutcomeColumn


def subjects_as_read(design: Design, comparison: Comparison) -> list[dict[str, Any]]:
    """Give the subjects as JSON which, sent with the same reason, would store the same values."""
    columns = design.outcome_columns
    subjects = []
    for row in comparison.rows:
        values = {name: _as_sent(columns[name], value) for name, value in row.effective.items()}
        subjects.append(subject_json(row.subject.id, None, "outcomes", values, row.subject.patient))
    return subjects


def changes(design: Design, comparison: Comparison) -> list[OutcomeChange]:
    """List the recorded values that would be replaced or taken back."""
    columns = design.outcome_columns
    found = []
    for row, name in islice(comparison.amendments(), limits.FAULTS):
        now = row.updates[name]
        effect = "be taken back" if now is None else "change"
        change = OutcomeChange(
            message=f"The value on record for {row.subject.id} would {effect}",
            row=row.subject.row,
            column=name,
            id=row.subject.id,
            patient=row.subject.patient or None,
            was=_as_sent(columns[name], row.before[name]),
            now=_as_sent(columns[name], now),
        )
        found.append(change)
    return found


def summaries(
    transaction: TrialTransaction,
    comparison: Comparison,
    ids_by_label: dict[str, int],
    record: OutcomeRecord,
) -> list[OutcomeSummary]:
    """Summarize each outcome as it would stand afterwards."""
    found = []
    for outcome in transaction.design.outcomes:
        names = [column.name for column in outcome.columns]
        complete = _complete_afterwards(transaction, outcome, comparison)
        lacking = [
            label for label, subject_id in ids_by_label.items() if subject_id not in complete
        ]
        rows_sent = [row for row in comparison.rows if _has_any(row.effective, names)]
        summary = OutcomeSummary(
            outcome=outcome.name,
            sent=len(rows_sent),
            recorded=len(ids_by_label) - len(lacking),
            missing=len(lacking),
            missing_ids=lacking[: limits.PAGE],
            **_event_counts(outcome, comparison, record),
        )
        found.append(summary)
    return found


def _complete_afterwards(
    transaction: TrialTransaction, outcome: Outcome, comparison: Comparison
) -> set[int]:
    """Find the database ids of the subjects who would have this outcome."""
    complete = set(transaction.session.scalars(queries.subjects_with(transaction, outcome)))
    # The subjects who were sent are judged anew, since a value of theirs may be taken back.
    afterwards = dict(comparison.recorded)
    for row in comparison.rows:
        complete.discard(row.subject_id)
        afterwards[row.subject_id, row.subject.patient] = row.after
    names = [column.name for column in outcome.columns]
    for (subject_id, _), values in afterwards.items():
        if _has_all(values, names):
            complete.add(subject_id)
    return complete


def _event_counts(
    outcome: Outcome, comparison: Comparison, record: OutcomeRecord
) -> dict[str, Any]:
    """Fill a summary's counts of events, if the outcome is one that has events."""
    event = event_of(outcome)
    if event is None:
        return {}
    column, code = event
    rows = comparison.rows
    sent = sum(row.subject.values.get(column) == code for row in rows)
    before = sum(row.before.get(column) == code for row in rows)
    after = sum(row.after.get(column) == code for row in rows)
    on_record = record.tallies[column][code]
    return {"events_sent": sent, "events": on_record - before + after}


def _has_all(values: Values, names: list[str]) -> bool:
    return all(values.get(name) is not None for name in names)


def _has_any(values: Values, names: list[str]) -> bool:
    return any(values.get(name) is not None for name in names)


def _as_sent(column: OutcomeColumn, value: float | None) -> float | str | None:
    """Turn a stored value into what a caller would send.

    A column with levels is stored by index. With the levels 1 and 2, a stored 1 is sent as 2.
    """
    if value is not None and column.levels:
        return column.levels[int(value)]
    return value
