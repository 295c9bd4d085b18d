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
"""By column."""
Recorded = dict[tuple[int, str], Values]
"""By subject and patient. A value that was taken back is None."""

_AT_ONCE = 10_000


def ids_by_label(transaction: TrialTransaction) -> dict[str, int]:
    """In the order of enrollment."""
    query = visible_subjects(transaction).with_only_columns(Subject.label, Subject.id)
    return {row.label: row.id for row in transaction.session.execute(query)}


def values_of(transaction: TrialTransaction, subject_ids: Iterable[int]) -> Recorded:
    """The ids must come from `ids_by_label`."""
    wanted = sorted(set(subject_ids))
    columns = (OutcomeValue.subject_id, OutcomeValue.patient, OutcomeValue.name, OutcomeValue.value)
    recorded: Recorded = {}
    for first in range(0, len(wanted), _AT_ONCE):
        some = wanted[first : first + _AT_ONCE]
        query = select(*columns).where(OutcomeValue.subject_id.in_(some))
        for subject_id, patient, name, value in transaction.session.execute(query):
            recorded.setdefault((subject_id, patient), {})[name] = value
    return recorded


def latest_with_outcomes(transaction: TrialTransaction, limit: int) -> list[int]:
    has_outcome = select(OutcomeValue.name).where(OutcomeValue.subject_id == Subject.id).exists()
    query = visible_subjects(transaction).where(has_outcome).with_only_columns(Subject.id)
    query = query.order_by(None).order_by(Subject.cohort.desc(), Subject.position.desc())
    return list(transaction.session.scalars(query.limit(limit)))


def tally(transaction: TrialTransaction, column: str) -> Counter[float]:
    """How often each value occurs in a column."""
    query = _values(transaction).where(OutcomeValue.name == column).group_by(OutcomeValue.value)
    rows = transaction.session.execute(query.with_only_columns(OutcomeValue.value, func.count()))
    return Counter({value: count for value, count in rows if value is not None})


def covariates_of(
    transaction: TrialTransaction, subject_ids: Collection[int]
) -> dict[str, dict[str, Value]]:
    """By label, with corrections applied."""
    query = visible_subjects(transaction).join(Standing).where(Subject.id.in_(subject_ids))
    columns = (Subject.label, Subject.covariates, Standing.corrections)
    rows = transaction.session.execute(query.with_only_columns(*columns))
    return {label: values | corrected for label, values, corrected in rows}


def having(transaction: TrialTransaction, outcome: Outcome) -> Select[int]:
    """A subject has an outcome once all its columns are there. A cluster, once one patient's is."""
    names = [column.name for column in outcome.columns]
    query = _values(transaction).where(OutcomeValue.name.in_(names))
    query = query.group_by(Subject.id).having(func.count() >= len(names))
    return query.with_only_columns(Subject.id)


def _values(transaction: TrialTransaction) -> Select[Subject]:
    theirs = visible_subjects(transaction).order_by(None)
    return theirs.join(OutcomeValue).where(OutcomeValue.value.is_not(None))
