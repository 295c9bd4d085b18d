"""Sending a notice as email, through the operator's SMTP server."""

import json
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime

from rerand import clock
from rerand.core.outbox import TEST
from rerand.db.tables.notices import OutgoingNotice
from rerand.errors import Refusal
from rerand.features.notices import smtp
from rerand.record.events import Action
from rerand.settings import Settings

# The headline and the text of each type of notice. A field is a key of the notice's data.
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
    """Refuse an address to which the operator's settings allow no email."""
    if not settings.smtp_url:
        raise Refusal("The operator has not set RERAND_SMTP_URL, so no email can be sent")
    domain = _domain_of(address).lower()
    if settings.mail_domains and domain not in settings.mail_domains:
        raise Refusal(f"The operator has not listed {domain} in RERAND_MAIL_DOMAINS")


def send(settings: Settings, address: str, notice: OutgoingNotice) -> None:
    require_allowed(settings, address)  # again, since the operator may have changed the settings
    message = _write_message(settings.mail_from or "", address, notice)
    smtp.submit(settings.smtp_url or "", message)


def _write_message(sender: str, address: str, notice: OutgoingNotice) -> EmailMessage:
    data = notice.content["data"]
    headline, text = _TEXTS[notice.content["type"]]
    title = f"Trial {data['trial']}: {headline.format(**data)}"
    if data["practice"]:
        title = f"[PRACTICE] {title}"
    moment = datetime.fromisoformat(notice.content["timestamp"])

    message = EmailMessage()
    message["From"] = sender
    message["To"] = address
    message["Subject"] = title
    message["Date"] = format_datetime(clock.now())
    message["Message-ID"] = f"<{notice.message_id}@{_domain_of(sender)}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(f"{title}, at {moment:%Y-%m-%d %H:%M} UTC.\n\n{text.format(**data)}\n")

    receipt = data.get("receipt")
    if receipt:
        content = json.dumps(receipt).encode()
        filename = f"{data['trial']}-cohort-{data['cohort']}.json"
        message.add_attachment(content, "application", "json", filename=filename)
    return message


def _domain_of(address: str) -> str:
    _, _, domain = address.rpartition("@")
    return domain
