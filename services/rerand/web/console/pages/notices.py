"""Who is told of a trial's events, and whether they were."""

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.faults import Fault, InputError
from rerand.features.notices import actions, reading
from rerand.features.notices.schemas import RecipientIn
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import get, post

OCCASIONS = {
    "cohort.allocated": "A cohort is allocated",
    "subject.unblinded": "A subject is unblinded in an emergency",
    "job.failed": "An allocation or an analysis fails",
}


@get("/notices", Permission.MANAGE)
def notices_page(page: PageRequest) -> Response:
    settings = page.service.settings
    return page.render(
        "notices",
        recipients=reading.list_recipients(page.trial_request),
        notices=reading.list_notices(page.trial_request),
        new_webhook=page.recall("secret") if page.draft_id else None,
        event_labels=OCCASIONS,
        sends_email=bool(settings.smtp_url),
        calls_webhooks=bool(settings.webhook_hosts),
    )


@post("/notices", Permission.MANAGE, notices_page)
def add(page: PageRequest) -> Response:
    if not (events := page.fields.getlist("events")):
        raise InputError("No recipient was added", [Fault("Tick one or more occasions")])
    try:
        request = page.form(RecipientIn, events=events)
    except InputError as error:
        if any(fault.column == "email" for fault in error.faults):
            raise InputError(error.summary, [Fault("Not an address", column="email")]) from None
        raise
    made = actions.add_recipient(page.trial_request, request=request, key=page.key)
    return page.redirect(
        "/notices" + (page.keep("secret", secret=made.secret) if made.secret else ""), "saved"
    )


@post("/notices/{number:int}/test", Permission.MANAGE, notices_page)
def send_test(page: PageRequest) -> Response:
    actions.send_test(page.trial_request, number=page.number)
    return page.redirect("/notices", "queued")


@post("/notices/{number:int}/remove", Permission.MANAGE, notices_page)
def remove(page: PageRequest) -> Response:
    actions.remove_recipient(page.trial_request, number=page.number)
    return page.redirect("/notices", "saved")


@post("/notices/retry", Permission.MANAGE, notices_page)
def retry(page: PageRequest) -> Response:
    actions.resend_failed(page.trial_request)
    return page.redirect("/notices", "queued")
