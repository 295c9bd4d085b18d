"""A subject's recorded outcomes and their changes, and the subjects who have none yet."""

from dataclasses import dataclass

from sqlalchemy import func, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.outcomes import OutcomeValue
from rerand.features.cohorts import queries
from rerand.features.reports.outcome_changes import ChangedOutcome, in_words, read_changes


@dataclass(frozen=True)
class SubjectOutcomes:
    recorded: dict[str, str]
    """Each value in words, by column. It is empty for a cluster, whose patients have the values."""
    changes: list[ChangedOutcome]


def sees_outcomes(transaction: TrialTransaction) -> bool:
    """The log holds every value, so its readers see them too."""
    return transaction.may(Permission.RECORD) or transaction.may(Permission.READ_LOG)


def outcomes_of(trial_request: TrialRequest, *, label: str) -> SubjectOutcomes | None:
    """The outcomes of the subject with this id, or None if the caller may not see them."""
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        subject_query = queries.visible_subjects(transaction).where(Subject.label == label)
        subject = transaction.session.scalar(subject_query)
        if subject is None or not sees_outcomes(transaction):
            return None

        columns = transaction.design.outcome_columns
        values_query = select(OutcomeValue).filter_by(subject_id=subject.id, patient="")
        recorded = {}
        for row in transaction.session.scalars(values_query):
            if row.value is not None:
                recorded[row.name] = in_words(columns[row.name], row.value)
        changes = [change for change in read_changes(transaction) if change.subject == label]
        return SubjectOutcomes(recorded, changes)


def subjects_without_outcome(trial_request: TrialRequest, *, outcome: str | None) -> list[str]:
    """The ids of the subjects at the caller's sites who still lack a column of this outcome."""
    with trial_request.read(Permission.RECORD) as transaction:
        names = [column.name for column in transaction.design.outcome(outcome).columns]
        values_recorded = select(func.count()).where(
            OutcomeValue.subject_id == Subject.id,
            OutcomeValue.name.in_(names),
            OutcomeValue.value.is_not(None),
        )
        query = (
            queries.visible_subjects(transaction)
            .where(values_recorded.scalar_subquery() < len(names))
            .with_only_columns(Subject.label)
        )
        return list(transaction.session.scalars(query))
