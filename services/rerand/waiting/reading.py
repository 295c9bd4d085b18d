"""The waiting list, and what became of those on it, at the caller's sites."""

from sqlalchemy import Select, func, select

from rerand import clock
from rerand.audit.schemas import Checkpoint
from rerand.cohorts import admission
from rerand.cohorts.models import Allocation, Assignment, Subject
from rerand.errors import NotFound
from rerand.jobs import queue
from rerand.jobs.models import Kind
from rerand.subjects.models import Standing
from rerand.subjects.moves import both_sites
from rerand.trials import dispensing
from rerand.trials.access import Call, Work
from rerand.trials.permissions import Permission
from rerand.waiting import cutting
from rerand.waiting.models import Place, Registration
from rerand.waiting.schemas import RegistrationView, WaitingView


def show_list(
    call: Call, *, state: Place | None = Place.WAITING, offset: int = 0, limit: int = 100
) -> WaitingView:
    """With no state, every registration."""
    with call.read(Permission.SEE_SUBJECTS) as work:
        query = (
            _visible(work) if state is None else _visible(work).where(Registration.state == state)
        )
        paused, head = admission.pauses(work), cutting.head(work)
        held = admission.waiting(work)
        if "" not in paused and not work.restored:
            held = held.where(Registration.site_key.in_(paused))
        return WaitingView(
            rule=work.design.waiting_list,
            waiting=admission.count_waiting(work),
            held=_count(work, held),
            cut_due=head.due and max(head.due, clock.now()),
            error=_failure(work),
            total=_count(work, query),
            subjects=_views(work, query.offset(offset).limit(limit), head),
        )


def show_registration(call: Call, *, number: int) -> RegistrationView:
    with call.read(Permission.SEE_SUBJECTS) as work:
        # The list is read first: a cut that commits in between then shows as pending, not as done.
        head, query = cutting.head(work), _visible(work).where(Registration.number == number)
        if not (views := _views(work, query, head)):
            raise NotFound(f"There is no such registration{' at your sites' if work.sites else ''}")
        (view,) = views
        if view.cohort and view.status == "done":
            allocation = work.session.get_one(Allocation, (work.trial.id, view.cohort))
            view.receipt = Checkpoint(**allocation.receipt)
        if view.state != Place.REMOVED:
            view.warnings = dispensing.warnings(work, [view.site]) or None
        return view


def _visible(work: Work) -> Select[Registration]:
    """Once enrolled, a subject belongs to the site that they have moved to."""
    became = (Subject.trial_id == Registration.trial_id) & (Subject.label == Registration.label)
    query = (
        select(Registration)
        .outerjoin(Subject, became & (Subject.cohort == Registration.cohort))
        .outerjoin(Standing, Standing.subject_id == Subject.id)
        .outerjoin(Assignment, Assignment.subject_id == Subject.id)
        .where(Registration.trial_id == work.trial.id)
        .order_by(Registration.number)
    )
    site = func.coalesce(Standing.site_key, Registration.site_key)
    return query if work.sites is None else query.where(site.in_(work.sites))


def _count(work: Work, query: Select[Registration]) -> int:
    counting = query.with_only_columns(func.count(Registration.number)).order_by(None)
    return work.session.scalars(counting).one()


def _failure(work: Work) -> str | None:
    job = cutting.last_job(work)
    return job.error if job and job.status == "failed" else None


def _views(work: Work, query: Select[Registration], head: cutting.Head) -> list[RegistrationView]:
    leaving = {subject.number for subject in head.subjects} if head.is_due else set()
    failure = _failure(work) if leaving else None
    rows = query.add_columns(Subject.code, Assignment.arm, Standing.site, Standing.corrections)
    rows = rows.execution_options(populate_existing=True)
    views = []
    for found, code, arm, current_site, corrections in work.session.execute(rows).all():
        view = RegistrationView(
            status="done",
            number=found.number,
            id=found.label,
            state=Place(found.state),
            site=found.site,
            **both_sites(found.site, current_site or found.site),
            covariates=found.covariates,
            corrections=corrections or None,
            registered_by=found.registered_by,
            registered_at=found.registered_at,
            cohort=found.cohort,
        )
        if arm is not None:
            view.code, view.arm = code, None if work.trial.blind else work.design.arm_name(arm)
        elif found.cohort and (job := queue.find(work, Kind.ALLOCATE, found.cohort)):
            view.error = queue.progress(work, job)["error"]
            view.status = "failed" if job.status == "failed" else "pending"
        elif view.state == Place.WAITING and found.number in leaving:
            view.status, view.error = "failed" if failure else "pending", failure
        views.append(view)
    return views
