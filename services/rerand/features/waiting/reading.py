"""The waiting list, and what became of those on it, at the caller's sites."""

from sqlalchemy import Select, func, select

from rerand import clock
from rerand.core import queue
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation, Assignment, Subject
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.subjects import Standing
from rerand.db.tables.waiting import Place, Registration
from rerand.errors import NotFound
from rerand.features.cohorts import dispensing, queries
from rerand.features.cohorts.schemas import both_sites
from rerand.features.waiting import cutting
from rerand.features.waiting.schemas import RegistrationView, WaitingView


def show_list(
    trial_request: TrialRequest,
    *,
    state: Place | None = Place.WAITING,
    offset: int = 0,
    limit: int = 100,
) -> WaitingView:
    """Show a page of the registrations in one state or, with no state, of all."""
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        query = _visible_registrations(transaction)
        if state is not None:
            query = query.where(Registration.state == state)
        held = _held_back(transaction)
        upcoming = cutting.next_cut(transaction)
        return WaitingView(
            rule=transaction.design.waiting_list,
            waiting=queries.count_waiting(transaction),
            held=_count(transaction, held),
            cut_due=max(upcoming.due, clock.now()) if upcoming.due else None,
            error=_last_cut_error(transaction),
            total=_count(transaction, query),
            subjects=_views(transaction, query.offset(offset).limit(limit), upcoming),
        )


def show_registration(trial_request: TrialRequest, *, number: int) -> RegistrationView:
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        # The list is read first: a cut that commits in between then shows as pending, not as done.
        upcoming = cutting.next_cut(transaction)
        query = _visible_registrations(transaction).where(Registration.number == number)
        views = _views(transaction, query, upcoming)
        if not views:
            where = " at your sites" if transaction.sites else ""
            raise NotFound(f"There is no such registration{where}")
        (view,) = views
        if view.cohort and view.status == "done":
            cohort_key = (transaction.trial.id, view.cohort)
            allocation = transaction.session.get_one(Allocation, cohort_key)
            view.receipt = Checkpoint(**allocation.receipt)
        if view.state != Place.REMOVED:
            view.warnings = dispensing.warnings(transaction, [view.site]) or None
        return view


def _visible_registrations(transaction: TrialTransaction) -> Select[Registration]:
    """Select those at the caller's sites, each joined to the subject that it became, if any."""
    its_subject = (
        (Subject.trial_id == Registration.trial_id)
        & (Subject.label == Registration.label)
        & (Subject.cohort == Registration.cohort)
    )
    query = (
        select(Registration)
        .outerjoin(Subject, its_subject)
        .outerjoin(Standing, Standing.subject_id == Subject.id)
        .outerjoin(Assignment, Assignment.subject_id == Subject.id)
        .where(Registration.trial_id == transaction.trial.id)
        .order_by(Registration.number)
    )
    if transaction.sites is None:
        return query
    # An enrolled subject's site may have been corrected since they were registered.
    current_site = func.coalesce(Standing.site_key, Registration.site_key)
    return query.where(current_site.in_(transaction.sites))


def _held_back(transaction: TrialTransaction) -> Select[Registration]:
    """Select the waiting subjects whom a pause or a restore keeps from being cut."""
    paused_sites = queries.pauses(transaction)
    everyone = queries.waiting(transaction)
    if queries.ALL_SITES in paused_sites or transaction.awaiting_recovery:
        return everyone
    return everyone.where(Registration.site_key.in_(paused_sites))


def _count(transaction: TrialTransaction, query: Select[Registration]) -> int:
    counting = query.with_only_columns(func.count(Registration.number)).order_by(None)
    return transaction.session.scalars(counting).one()


def _last_cut_error(transaction: TrialTransaction) -> str | None:
    job = cutting.last_job(transaction)
    if job and job.status == "failed":
        return job.error
    return None


def _views(
    transaction: TrialTransaction, query: Select[Registration], upcoming: cutting.NextCut
) -> list[RegistrationView]:
    being_cut = set()
    if upcoming.is_due:
        being_cut = {registration.number for registration in upcoming.subjects}
    cut_error = _last_cut_error(transaction) if being_cut else None

    joined = query.add_columns(Subject.code, Assignment.arm, Standing.site, Standing.corrections)
    # Finding the next cut has loaded some of these rows, and they may have changed since.
    rows = transaction.session.execute(joined.execution_options(populate_existing=True)).all()
    views = []
    for registration, code, arm, current_site, corrections in rows:
        view = RegistrationView(
            status="done",
            number=registration.number,
            id=registration.label,
            state=Place(registration.state),
            site=registration.site,
            **both_sites(registration.site, current_site or registration.site),
            covariates=registration.covariates,
            corrections=corrections or None,
            registered_by=registration.registered_by,
            registered_at=registration.registered_at,
            cohort=registration.cohort,
        )
        if arm is not None:
            view.code = code
            view.arm = None if transaction.trial.blind else transaction.design.arm_name(arm)
        elif job := _allocation_job(transaction, registration):
            view.error = queue.progress(transaction, job)["error"]
            view.status = "failed" if job.status == "failed" else "pending"
        elif view.state == Place.WAITING and registration.number in being_cut:
            view.error = cut_error
            view.status = "failed" if cut_error else "pending"
        views.append(view)
    return views


def _allocation_job(transaction: TrialTransaction, registration: Registration) -> Job | None:
    if not registration.cohort:
        return None
    return queue.find(transaction, Kind.ALLOCATE, registration.cohort)
