"""The waiting list, and what became of those on it, at the caller's sites."""

from sqlalchemy import Select, func, select

from rerand import clock
from rerand.core import queue
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation, Assignment, Subject
from rerand.db.tables.jobs import Kind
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
    """With no state, every registration."""
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        query = (
            _visible(transaction)
            if state is None
            else _visible(transaction).where(Registration.state == state)
        )
        paused, head = queries.pauses(transaction), cutting.head(transaction)
        held = queries.waiting(transaction)
        if "" not in paused and not transaction.awaiting_recovery:
            held = held.where(Registration.site_key.in_(paused))
        return WaitingView(
            rule=transaction.design.waiting_list,
            waiting=queries.count_waiting(transaction),
            held=_count(transaction, held),
            cut_due=head.due and max(head.due, clock.now()),
            error=_failure(transaction),
            total=_count(transaction, query),
            subjects=_views(transaction, query.offset(offset).limit(limit), head),
        )


def show_registration(trial_request: TrialRequest, *, number: int) -> RegistrationView:
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        # The list is read first: a cut that commits in between then shows as pending, not as done.
        head, query = (
            cutting.head(transaction),
            _visible(transaction).where(Registration.number == number),
        )
        if not (views := _views(transaction, query, head)):
            raise NotFound(
                f"There is no such registration{' at your sites' if transaction.sites else ''}"
            )
        (view,) = views
        if view.cohort and view.status == "done":
            allocation = transaction.session.get_one(
                Allocation, (transaction.trial.id, view.cohort)
            )
            view.receipt = Checkpoint(**allocation.receipt)
        if view.state != Place.REMOVED:
            view.warnings = dispensing.warnings(transaction, [view.site]) or None
        return view


def _visible(transaction: TrialTransaction) -> Select[Registration]:
    """Once enrolled, a subject belongs to the site that they have moved to."""
    became = (Subject.trial_id == Registration.trial_id) & (Subject.label == Registration.label)
    query = (
        select(Registration)
        .outerjoin(Subject, became & (Subject.cohort == Registration.cohort))
        .outerjoin(Standing, Standing.subject_id == Subject.id)
        .outerjoin(Assignment, Assignment.subject_id == Subject.id)
        .where(Registration.trial_id == transaction.trial.id)
        .order_by(Registration.number)
    )
    site = func.coalesce(Standing.site_key, Registration.site_key)
    return query if transaction.sites is None else query.where(site.in_(transaction.sites))


def _count(transaction: TrialTransaction, query: Select[Registration]) -> int:
    counting = query.with_only_columns(func.count(Registration.number)).order_by(None)
    return transaction.session.scalars(counting).one()


def _failure(transaction: TrialTransaction) -> str | None:
    job = cutting.last_job(transaction)
    return job.error if job and job.status == "failed" else None


def _views(
    transaction: TrialTransaction, query: Select[Registration], head: cutting.Head
) -> list[RegistrationView]:
    leaving = {subject.number for subject in head.subjects} if head.is_due else set()
    failure = _failure(transaction) if leaving else None
    rows = query.add_columns(Subject.code, Assignment.arm, Standing.site, Standing.corrections)
    rows = rows.execution_options(populate_existing=True)
    views = []
    for found, code, arm, current_site, corrections in transaction.session.execute(rows).all():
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
            view.code, view.arm = (
                code,
                None if transaction.trial.blind else transaction.design.arm_name(arm),
            )
        elif found.cohort and (job := queue.find(transaction, Kind.ALLOCATE, found.cohort)):
            view.error = queue.progress(transaction, job)["error"]
            view.status = "failed" if job.status == "failed" else "pending"
        elif view.state == Place.WAITING and found.number in leaving:
            view.status, view.error = "failed" if failure else "pending", failure
        views.append(view)
    return views
