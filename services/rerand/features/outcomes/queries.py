"""Reads of recorded outcomes. None reaches beyond the caller's sites, and none knows an arm."""

from collections import Counter
from collections.abc import Collection, Iterable

from sqlalchemy import Select, func, select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.outcomes import OutcomeValue
from rerand.db.tables.subjects import Standing
from rerand.features.cohorts.queries import visible_subjects
from rerand.stats.design import Outcome
from rerand.stats.values.checking import Value

Values = dict[str, float | None]
"""One subject's or patient's values, by column."""
Recorded = dict[tuple[int, str], Values]
"""Values by subject and patient. A value that was taken back is None."""

_IDS_AT_ONCE = 10_000


def ids_by_label(transaction: TrialTransaction) -> dict[str, int]:
    """Map each subject's id in the trial to their database id, in the order of enrollment."""
    query = visible_subjects(transaction).with_only_columns(Subject.label, Subject.id)
    return {row.label: row.id for row in transaction.session.execute(query)}


def values_of(transaction: TrialTransaction, subject_ids: Iterable[int]) -> Recorded:
    """Read these subjects' values. The ids must be from `ids_by_label`, which checks the sites."""
    wanted = sorted(set(subject_ids))
    columns = (OutcomeValue.subject_id, OutcomeValue.patient, OutcomeValue.name, OutcomeValue.value)
    recorded: Recorded = {}
    for first in range(0, len(wanted), _IDS_AT_ONCE):
        chunk = wanted[first : first + _IDS_AT_ONCE]
        query = select(*columns).where(OutcomeValue.subject_id.in_(chunk))
        for subject_id, patient, name, value in transaction.session.execute(query):
            values = recorded.setdefault((subject_id, patient), {})
            values[name] = value
    return recorded


def latest_with_outcomes(transaction: TrialTransaction, limit: int) -> list[int]:
    """Read the database ids of the most recently enrolled subjects who have any outcome."""
    has_outcome = select(OutcomeValue.name).where(OutcomeValue.subject_id == Subject.id).exists()
    query = visible_subjects(transaction).where(has_outcome).with_only_columns(Subject.id)
    query = query.order_by(None).order_by(Subject.cohort.desc(), Subject.position.desc())
    return list(transaction.session.scalars(query.limit(limit)))


def tally(transaction: TrialTransaction, column: str) -> Counter[float]:
    """Count how often each value occurs in a column."""
    query = _joined_to_values(transaction).where(OutcomeValue.name == column)
    query = query.group_by(OutcomeValue.value)
    rows = transaction.session.execute(query.with_only_columns(OutcomeValue.value, func.count()))
    return Counter({value: count for value, count in rows if value is not None})


def covariates_of(
    transaction: TrialTransaction, subject_ids: Collection[int]
) -> dict[str, dict[str, Value]]:
    """Read these subjects' covariates by label, with corrections applied."""
    query = visible_subjects(transaction).join(Standing).where(Subject.id.in_(subject_ids))
    columns = (Subject.label, Subject.covariates, Standing.corrections)
    rows = transaction.session.execute(query.with_only_columns(*columns))
    return {label: values | corrected for label, values, corrected in rows}


def subjects_with(transaction: TrialTransaction, outcome: Outcome) -> Select[int]:
    """Select the database ids of the subjects who have an outcome.

    A subject has it once all of its columns have a value, and a cluster once any patient has one.
    """
    names = [column.name for column in outcome.columns]
    query = _joined_to_values(transaction).where(OutcomeValue.name.in_(names))
    query = query.group_by(Subject.id).having(func.count() >= len(names))
    return query.with_only_columns(Subject.id)


def _joined_to_values(transaction: TrialTransaction) -> Select[Subject]:
    subjects = visible_subjects(transaction).order_by(None)
    return subjects.join(OutcomeValue).where(OutcomeValue.value.is_not(None))
