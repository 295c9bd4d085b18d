"""Who is told of a trial's events, and whether they were."""

from fastapi import Response

from rerand.console.routing import get, post
from rerand.console.visit import Visit
from rerand.faults import Fault, InputError
from rerand.notices import actions
from rerand.notices.schemas import RecipientIn
from rerand.trials.permissions import Permission

OCCASIONS = {
    "cohort.allocated": "A cohort is allocated",
    "subject.unblinded": "A subject is unblinded in an emergency",
    "job.failed": "An allocation or an analysis fails",
}


@get("/notices", Permission.MANAGE)
def notices_page(visit: Visit) -> Response:
    settings = visit.service.settings
    return visit.show(
        "notices",
        recipients=actions.list_recipients(visit.call),
        notices=actions.list_notices(visit.call),
        made=visit.recall("secret") if visit.text("draft") else None,
        occasions=OCCASIONS,
        mail=bool(settings.smtp_url),
        webhooks=bool(settings.webhook_hosts),
    )


@post("/notices", Permission.MANAGE, notices_page)
def add(visit: Visit) -> Response:
    if not (events := visit.fields.getlist("events")):
        raise InputError("No recipient was added", [Fault("Tick one or more occasions")])
    try:
        request = visit.form(RecipientIn, events=events)
    except InputError as error:
        if any(fault.column == "email" for fault in error.faults):
            raise InputError(error.summary, [Fault("Not an address", column="email")]) from None
        raise
    made = actions.add_recipient(visit.call, request=request, key=visit.key)
    return visit.go(
        "/notices" + (visit.keep("secret", secret=made.secret) if made.secret else ""), "saved"
    )


@post("/notices/{number:int}/test", Permission.MANAGE, notices_page)
def send_test(visit: Visit) -> Response:
    actions.send_test(visit.call, number=visit.number)
    return visit.go("/notices", "queued")


@post("/notices/{number:int}/remove", Permission.MANAGE, notices_page)
def remove(visit: Visit) -> Response:
    actions.remove_recipient(visit.call, number=visit.number)
    return visit.go("/notices", "saved")


@post("/notices/retry", Permission.MANAGE, notices_page)
def retry(visit: Visit) -> Response:
    actions.resend_failed(visit.call)
    return visit.go("/notices", "queued")
