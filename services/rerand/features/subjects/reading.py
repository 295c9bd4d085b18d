"""The enrolled subjects, as far as the caller may see them."""

from collections import defaultdict

from sqlalchemy import Select, func, or_, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.subjects import Emergency, Standing
from rerand.features.cohorts import queries
from rerand.features.cohorts.schemas import both_sites
from rerand.features.subjects.queries import at_own_sites
from rerand.features.subjects.schemas import (
    EmergencyNotice,
    SubjectPage,
    SubjectView,
)
from rerand.record.concealment import as_code


def list_subjects(
    trial_request: TrialRequest, *, search: str, offset: int, limit: int
) -> SubjectPage:
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        query = queries.visible_subjects(transaction)
        if search := search.strip():
            named = Subject.label.icontains(search, autoescape=True)
            query = query.where(or_(named, Subject.code == as_code(search)))
        count = query.with_only_columns(func.count(Subject.id)).order_by(None)
        subjects = subject_views(transaction, query, offset, limit)
        return SubjectPage(total=transaction.session.scalars(count).one(), subjects=subjects)


def subject_views(
    transaction: TrialTransaction, query: Select[Subject], offset: int, limit: int
) -> list[SubjectView]:
    joined = query.join(Standing).outerjoin(Assignment).offset(offset).limit(limit)
    rows = transaction.session.execute(
        joined.with_only_columns(Subject, Standing, Assignment.arm)
    ).all()
    notices = defaultdict(list)
    theirs = select(Emergency).where(Emergency.subject_id.in_([row[0].id for row in rows]))
    for emergency in transaction.session.scalars(theirs.order_by(Emergency.number)):
        notice = EmergencyNotice.model_validate(emergency, from_attributes=True)
        notice.gives_away = at_own_sites(transaction, notice.gives_away)
        notices[emergency.subject_id].append(notice)
    return [
        SubjectView(
            id=subject.label,
            cohort=subject.cohort,
            site=standing.site,
            **both_sites(subject.site, standing.site),
            code=None if arm is None else subject.code,
            arm=None
            if arm is None or transaction.trial.blind
            else transaction.design.arm_name(arm),
            covariates=subject.covariates,
            corrections=standing.corrections,
            withdrawn=standing.withdrawn,
            randomized_in_error=standing.randomized_in_error,
            emergencies=notices[subject.id],
        )
        for subject, standing, arm in rows
    ]
