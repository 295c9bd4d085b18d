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
from rerand.features.trials.reading import disclosure_warnings
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import Who, get, post
from rerand.web.console.steps import next_step


@get("/", Who.USER)
def trials_page(page: PageRequest) -> Response:
    if page.actor.admin:
        return page.redirect("/users")
    return page.render("trials", trials=reading.list_trials(page.service, actor=page.actor))


@get("", Permission.VIEW)
def overview(page: PageRequest) -> Response:
    outcomes = show_outcomes(page.trial_request).outcomes
    if Permission.READ_LOG in page.allowed:  # the page shows warnings to nobody else
        page.trial.warnings += disclosure_warnings(page.trial)
    return page.render(
        "overview", step=next_step(page), outcomes=outcomes, unfinished_allocation=_stuck(page)
    )


@post("/retry", Permission.MANAGE)
def retry(page: PageRequest) -> Response:
    queue.retry_failed(page.trial_request)
    return page.redirect("", "retried")


@get("/finish", Permission.MANAGE)
def finish_page(page: PageRequest) -> Response:
    reference = None if page.trial.state == State.ENROLLING else show_reference(page.trial_request)
    return page.render(
        "finish", reference=reference, outcomes=show_outcomes(page.trial_request).outcomes
    )


@post("/finish/close", Permission.MANAGE, finish_page)
def close(page: PageRequest) -> Response:
    page.require_confirmation()
    lifecycle.close_trial(page.trial_request)
    return page.redirect("/finish")


@post("/finish/lock", Permission.MANAGE, finish_page)
def lock(page: PageRequest) -> Response:
    page.require_confirmation()
    lifecycle.lock_trial(page.trial_request)
    return page.redirect("/finish")


@post("/finish/unblind", Permission.MANAGE, finish_page)
def unblind(page: PageRequest) -> Response:
    page.require_confirmation()
    lifecycle.unblind_trial(page.trial_request)
    return page.redirect("/finish")


def _stuck(page: PageRequest) -> Job | None:
    """The first cohort that is not allocated. Listing all cohorts would disclose their balance."""
    with page.trial_request.read(Permission.VIEW) as transaction:
        query = select(Job).filter_by(trial_id=transaction.trial.id, kind=Kind.ALLOCATE)
        return transaction.session.scalar(
            query.where(Job.status != "done").order_by(Job.number).limit(1)
        )
