"""Sending a notice as email, through the operator's SMTP server."""

import json
from email.message import EmailMessage
from email.utils import format_datetime

from rerand import clock
from rerand.core.outbox import TEST
from rerand.db.tables.notices import OutgoingNotice
from rerand.errors import Refusal
from rerand.features.notices import smtp
from rerand.record.events import Action
from rerand.settings import Settings

_TEXTS = {
    Action.ALLOCATED: (
        "cohort {cohort} is allocated",
        "Each site can now see its subjects' results. Keep the attached receipt: it brings the "
        "cohort back after a restore.",
    ),
    Action.JOB_FAILED: (
        "a job has failed ({kind} {number})",
        "Event {event} of the audit log gives the cause. Once it is mended, an investigator runs:"
        "\n\n    rerand retry {trial}",
    ),
    Action.SUBJECT_UNBLINDED: (
        "a subject was unblinded in an emergency",
        "{actor} unblinded a subject of cohort {cohort}. Event {event} of the audit log says whom, "
        "and why.",
    ),
    TEST: ("this is a test", "{actor} asked for it, to see that notices reach you."),
}


def require_allowed(settings: Settings, address: str) -> None:
    if not settings.smtp_url:
        raise Refusal("The operator has not set RERAND_SMTP_URL, so no email can be sent")
    domain = address.rpartition("@")[2].lower()
    if settings.mail_domains and domain not in settings.mail_domains:
        raise Refusal(f"The operator has not listed {domain} in RERAND_MAIL_DOMAINS")


def send(settings: Settings, address: str, notice: OutgoingNotice) -> None:
    require_allowed(settings, address)
    smtp.submit(settings.smtp_url or "", _message(settings.mail_from or "", address, notice))


def _message(sender: str, address: str, notice: OutgoingNotice) -> EmailMessage:
    content, data = notice.content, notice.content["data"]
    headline, details = (text.format(**data) for text in _TEXTS[content["type"]])
    title = f"{'[PRACTICE] ' if data['practice'] else ''}Trial {data['trial']}: {headline}"
    message = EmailMessage()
    message["From"], message["To"], message["Subject"] = sender, address, title
    message["Date"] = format_datetime(clock.now())
    message["Message-ID"] = f"<{notice.message_id}@{sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    when = content["timestamp"][:16].replace("T", " ")
    message.set_content(f"{title}, at {when} UTC.\n\n{details}\n")
    if receipt := data.get("receipt"):
        name = f"{data['trial']}-cohort-{data['cohort']}.json"
        message.add_attachment(json.dumps(receipt).encode(), "application", "json", filename=name)
    return message
