"""The enrolled subjects, as far as the caller may see them."""

from collections import defaultdict

from sqlalchemy import Select, func, or_, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.subjects import Emergency, Standing
from rerand.features.cohorts.queries import visible_subjects
from rerand.features.cohorts.schemas import both_sites
from rerand.features.subjects.queries import at_own_sites
from rerand.features.subjects.schemas import EmergencyNotice, SubjectPage, SubjectView
from rerand.record.concealment import as_code


def list_subjects(
    trial_request: TrialRequest, *, search: str, offset: int, limit: int
) -> SubjectPage:
    """Show a page of the subjects whose id contains `search`, or whose code it is."""
    search = search.strip()
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        query = visible_subjects(transaction)
        if search:
            is_in_id = Subject.label.icontains(search, autoescape=True)
            is_code = Subject.code == as_code(search)
            query = query.where(or_(is_in_id, is_code))
        subjects = subject_views(transaction, query, offset=offset, limit=limit)
        counting = query.with_only_columns(func.count(Subject.id)).order_by(None)
        total = transaction.session.scalars(counting).one()
        return SubjectPage(total=total, subjects=subjects)


def subject_views(
    transaction: TrialTransaction, query: Select[Subject], *, offset: int, limit: int
) -> list[SubjectView]:
    """Describe a page of the query's subjects. No role sees an arm here in a blind trial."""
    page = query.join(Standing).outerjoin(Assignment).offset(offset).limit(limit)
    columns = (Subject, Standing, Assignment.arm)
    rows = transaction.session.execute(page.with_only_columns(*columns)).all()
    subject_ids = [subject.id for subject, _, _ in rows]
    emergencies = _emergencies_by_subject(transaction, subject_ids)

    views = []
    for subject, standing, arm in rows:
        is_allocated = arm is not None
        shows_arm = is_allocated and not transaction.trial.blind
        view = SubjectView(
            id=subject.label,
            cohort=subject.cohort,
            site=standing.site,
            **both_sites(subject.site, standing.site),
            code=subject.code if is_allocated else None,
            arm=transaction.design.arm_name(arm) if shows_arm else None,
            covariates=subject.covariates,
            corrections=standing.corrections,
            withdrawn=standing.withdrawn,
            randomized_in_error=standing.randomized_in_error,
            emergencies=emergencies[subject.id],
        )
        views.append(view)
    return views


def _emergencies_by_subject(
    transaction: TrialTransaction, subject_ids: list[int]
) -> defaultdict[int, list[EmergencyNotice]]:
    query = select(Emergency).where(Emergency.subject_id.in_(subject_ids))
    notices = defaultdict(list)
    for emergency in transaction.session.scalars(query.order_by(Emergency.number)):
        notice = EmergencyNotice.model_validate(emergency, from_attributes=True)
        notice.gives_away = at_own_sites(transaction, notice.gives_away)
        notices[emergency.subject_id].append(notice)
    return notices
