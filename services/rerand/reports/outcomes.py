"""What is on record of a subject's outcomes, how it changed, and who is still to come."""

from dataclasses import dataclass

from sqlalchemy import func, select

from rerand.cohorts import queries
from rerand.cohorts.models import Subject
from rerand.outcomes.models import OutcomeValue
from rerand.reports.outcome_changes import OutcomeChange, in_words, read_changes
from rerand.trials.access import Call, Work
from rerand.trials.permissions import Permission


@dataclass(frozen=True)
class SubjectOutcomes:
    recorded: dict[str, str]
    """In words, by column. A cluster has none of its own."""
    changes: list[OutcomeChange]


def sees_outcomes(work: Work) -> bool:
    """The log holds every value, so its readers see them too."""
    return work.may(Permission.RECORD) or work.may(Permission.READ_LOG)


def outcomes_of(call: Call, *, label: str) -> SubjectOutcomes | None:
    """None for a caller who may not see them."""
    with call.read(Permission.SEE_SUBJECTS) as work:
        subject = work.session.scalar(queries.visible_subjects(work).where(Subject.label == label))
        if subject is None or not sees_outcomes(work):
            return None
        columns = work.design.outcome_columns
        query = select(OutcomeValue).filter_by(subject_id=subject.id, patient="")
        recorded = {
            row.name: in_words(columns[row.name], row.value)
            for row in work.session.scalars(query)
            if row.value is not None
        }
        changes = [change for change in read_changes(work) if change.subject == label]
        return SubjectOutcomes(recorded, changes)


def lacking(call: Call, *, outcome: str | None) -> list[str]:
    """The ids of the subjects at the caller's sites who do not yet have all its columns."""
    with call.read(Permission.RECORD) as work:
        names = [column.name for column in work.design.outcome(outcome).columns]
        found = select(func.count()).where(
            OutcomeValue.subject_id == Subject.id,
            OutcomeValue.name.in_(names),
            OutcomeValue.value.is_not(None),
        )
        query = queries.visible_subjects(work).where(found.scalar_subquery() < len(names))
        return list(work.session.scalars(query.with_only_columns(Subject.label)))
