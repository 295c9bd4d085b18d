"""Sending the notices that are due, at least once each. No transaction is open meanwhile."""

import logging
import smtplib
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import partial

from sqlalchemy import func, select

from rerand import clock
from rerand.errors import Refusal
from rerand.notices import mail, webhooks
from rerand.notices.models import Notice, Recipient
from rerand.service import Service

MAX_ATTEMPTS = 20
"""They span about three days."""
HOLD = timedelta(minutes=2)
"""A notice whose server died while sending it is due again this much later."""
_AT_ONCE = 8

log = logging.getLogger(__name__)


def rest_after(attempts: int) -> timedelta:
    return min(timedelta(seconds=5 * 3 ** min(attempts - 1, MAX_ATTEMPTS)), timedelta(hours=6))


def send_due(service: Service) -> None:
    """A round takes one notice for each recipient, so that a slow one holds up little else."""
    while True:
        due = select(func.min(Notice.id)).filter_by(status="pending")
        due = due.where(Notice.due_at <= clock.now()).group_by(Notice.trial_id, Notice.recipient)
        with service.database.read() as session:
            ids = session.scalars(due).all()
        if not ids:
            return
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            list(pool.map(partial(_attempt, service), ids))


def _attempt(service: Service, notice_id: int) -> None:
    with service.database.write() as session:
        notice = session.get_one(Notice, notice_id, with_for_update=True)
        if notice.status != "pending" or notice.due_at > clock.now():
            return  # another server has it
        notice.attempts, notice.due_at = notice.attempts + 1, clock.now() + HOLD
        recipient = session.get_one(Recipient, (notice.trial_id, notice.recipient))
    error = _deliver(service, recipient, notice)
    with service.database.write() as session:
        current = session.get_one(Notice, notice_id, with_for_update=True)
        if error is None:
            current.status, current.error = "sent", None
        elif current.status == "pending":
            current.error, current.due_at = error, clock.now() + rest_after(current.attempts)
            current.status = "failed" if current.attempts >= MAX_ATTEMPTS else "pending"
    fields = {"notice": notice.id, "channel": recipient.channel, "attempt": notice.attempts}
    if error:
        log.warning("Notice not sent", extra={"fields": fields | {"cause": error}})
    else:
        log.info("Notice sent", extra={"fields": fields})


def _deliver(service: Service, recipient: Recipient, notice: Notice) -> str | None:
    """What went wrong, if anything. A library's message could quote an address or a password."""
    try:
        if recipient.channel == "email":
            mail.send(service.settings, recipient.address, notice)
        else:
            with service.database.read() as session:
                key = service.vault.get(session, recipient.secret_name)
            webhooks.call(service.settings, recipient.address, key, notice)
    except Refusal as refusal:
        return str(refusal)
    except smtplib.SMTPResponseException as error:
        return f"The mail server answered {error.smtp_code}"
    except Exception as error:
        return type(error).__name__
    return None
