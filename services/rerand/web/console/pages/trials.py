"""The list of trials, a trial's overview, and the three steps that end it."""

from fastapi import Response
from sqlalchemy import select

from rerand.core import queue
from rerand.core.permissions import Permission
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.trials import State
from rerand.features.analyses.reading import show_reference
from rerand.features.outcomes.reading import show_outcomes
from rerand.features.trials import lifecycle, reading
from rerand.web.console.next_step import next_step
from rerand.web.console.requests import PageRequest


def trials_page(page: PageRequest) -> Response:
    if page.actor.admin:
        return page.redirect("/users")
    return page.render("trials", trials=reading.list_trials(page.service, actor=page.actor))


def overview(page: PageRequest) -> Response:
    outcomes = show_outcomes(page.trial_request).outcomes
    if Permission.READ_LOG in page.allowed:  # The page shows warnings to nobody else.
        page.trial.warnings += reading.disclosure_warnings(page.trial)
    return page.render(
        "overview",
        step=next_step(page),
        outcomes=outcomes,
        unfinished_allocation=_first_unfinished_allocation(page),
    )


def retry(page: PageRequest) -> Response:
    queue.retry_failed(page.trial_request)
    return page.redirect(done="retried")


def finish_page(page: PageRequest) -> Response:
    reference = None
    if page.trial.state != State.ENROLLING:
        reference = show_reference(page.trial_request)
    outcomes = show_outcomes(page.trial_request).outcomes
    return page.render("finish", reference=reference, outcomes=outcomes)


def close(page: PageRequest) -> Response:
    page.require_confirmation()
    lifecycle.close_trial(page.trial_request)
    return page.redirect("/finish")


def lock(page: PageRequest) -> Response:
    page.require_confirmation()
    lifecycle.lock_trial(page.trial_request)
    return page.redirect("/finish")


def unblind(page: PageRequest) -> Response:
    page.require_confirmation()
    lifecycle.unblind_trial(page.trial_request)
    return page.redirect("/finish")


def _first_unfinished_allocation(page: PageRequest) -> Job | None:
    """The job is read directly, since listing the cohorts would disclose their balance."""
    with page.trial_request.read(Permission.VIEW) as transaction:
        query = (
            select(Job)
            .filter_by(trial_id=transaction.trial.id, kind=Kind.ALLOCATE)
            .where(Job.status != "done")
            .order_by(Job.number)
            .limit(1)
        )
        return transaction.session.scalar(query)
