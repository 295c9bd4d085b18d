"""Who is sent notices of a trial's events, and whether they arrived."""

from fastapi import Response

from rerand.faults import Fault, InputError
from rerand.features.notices import actions, reading
from rerand.features.notices.schemas import RecipientIn
from rerand.web.console.requests import PageRequest

_EVENT_LABELS = {
    "cohort.allocated": "A cohort is allocated",
    "subject.unblinded": "A subject is unblinded in an emergency",
    "job.failed": "An allocation or an analysis fails",
}


def notices_page(page: PageRequest) -> Response:
    settings = page.service.settings
    return page.render(
        "notices",
        recipients=reading.list_recipients(page.trial_request),
        notices=reading.list_notices(page.trial_request),
        new_webhook=page.load_any_draft("secret"),
        event_labels=_EVENT_LABELS,
        sends_email=bool(settings.smtp_url),
        calls_webhooks=bool(settings.webhook_hosts),
    )


def add(page: PageRequest) -> Response:
    request = _typed_recipient(page)
    recipient = actions.add_recipient(page.trial_request, request=request, key=page.idempotency_key)
    query = ""
    if recipient.secret:
        query = page.save_draft("secret", secret=recipient.secret)
    return page.redirect(f"/notices{query}", done="saved")


def send_test(page: PageRequest) -> Response:
    actions.send_test(page.trial_request, number=page.number)
    return page.redirect("/notices", done="queued")


def remove(page: PageRequest) -> Response:
    actions.remove_recipient(page.trial_request, number=page.number)
    return page.redirect("/notices", done="saved")


def retry(page: PageRequest) -> Response:
    actions.resend_failed(page.trial_request)
    return page.redirect("/notices", done="queued")


def _typed_recipient(page: PageRequest) -> RecipientIn:
    events = page.fields.getlist("events")
    if not events:
        raise InputError("No recipient was added", [Fault("Tick one or more occasions")])
    try:
        return page.parse(RecipientIn, events=events)
    except InputError as error:
        if any(fault.column == "email" for fault in error.faults):
            raise InputError(error.summary, [Fault("Not an address", column="email")]) from None
        raise
