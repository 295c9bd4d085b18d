"""What is on record of a subject's outcomes, how it changed, and who is still to come."""

from dataclasses import dataclass

from sqlalchemy import func, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.outcomes import OutcomeValue
from rerand.features.cohorts import queries
from rerand.features.reports.outcome_changes import OutcomeChange, in_words, read_changes


@dataclass(frozen=True)
class SubjectOutcomes:
    recorded: dict[str, str]
    """In words, by column. A cluster has none of its own."""
    changes: list[OutcomeChange]


def sees_outcomes(transaction: TrialTransaction) -> bool:
    """The log holds every value, so its readers see them too."""
    return transaction.may(Permission.RECORD) or transaction.may(Permission.READ_LOG)


def outcomes_of(trial_request: TrialRequest, *, label: str) -> SubjectOutcomes | None:
    """None for a caller who may not see them."""
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        subject = transaction.session.scalar(
            queries.visible_subjects(transaction).where(Subject.label == label)
        )
        if subject is None or not sees_outcomes(transaction):
            return None
        columns = transaction.design.outcome_columns
        query = select(OutcomeValue).filter_by(subject_id=subject.id, patient="")
        recorded = {
            row.name: in_words(columns[row.name], row.value)
            for row in transaction.session.scalars(query)
            if row.value is not None
        }
        changes = [change for change in read_changes(transaction) if change.subject == label]
        return SubjectOutcomes(recorded, changes)


def subjects_without_outcome(trial_request: TrialRequest, *, outcome: str | None) -> list[str]:
    """The ids of the subjects at the caller's sites who do not yet have all its columns."""
    with trial_request.read(Permission.RECORD) as transaction:
        names = [column.name for column in transaction.design.outcome(outcome).columns]
        found = select(func.count()).where(
            OutcomeValue.subject_id == Subject.id,
            OutcomeValue.name.in_(names),
            OutcomeValue.value.is_not(None),
        )
        query = queries.visible_subjects(transaction).where(found.scalar_subquery() < len(names))
        return list(transaction.session.scalars(query.with_only_columns(Subject.label)))
