"""What those who record outcomes need to see of them: what is in, and who is still to come."""

from sqlalchemy import func, select

from rerand.cohorts import queries
from rerand.cohorts.models import Subject
from rerand.outcomes.models import OutcomeValue
from rerand.trials.access import Call
from rerand.trials.permissions import Permission


def recorded_for(call: Call, *, label: str) -> dict[str, float | None]:
    """By column. A cluster has none of its own."""
    with call.read(Permission.RECORD) as work:
        query = queries.visible_subjects(work).join(OutcomeValue)
        query = query.where(Subject.label == label, OutcomeValue.patient == "")
        rows = work.session.execute(query.with_only_columns(OutcomeValue.name, OutcomeValue.value))
        return {row.name: row.value for row in rows}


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
