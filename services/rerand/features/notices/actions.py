"""Choosing who is told of a trial's events, and seeing whether they were."""

import secrets

from sqlalchemy import func, select

from rerand import clock, limits
from rerand.core import outbox
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.errors import Conflict, Refusal
from rerand.faults import Fault, InputError
from rerand.features.notices import mail, webhooks
from rerand.features.notices.queries import active_recipients, find_recipient
from rerand.features.notices.reading import (
    recipient_view,
)
from rerand.features.notices.schemas import RecipientIn, RecipientView
from rerand.record.events import Action, timestamp


def add_recipient(
    trial_request: TrialRequest, *, request: RecipientIn, key: str | None
) -> RecipientView:
    settings, address = trial_request.service.settings, request.url or request.email or ""
    try:
        (mail.require_allowed if request.email else webhooks.allowed_url)(settings, address)
    except Refusal as cause:
        fault = Fault(str(cause), column="email" if request.email else "url")
        raise InputError("No recipient was added", [fault]) from None
    with trial_request.write(Permission.MANAGE) as transaction:
        asked = request.model_dump()
        number = once(
            transaction, "recipient", key, asked, lambda: _store(transaction, request, address)
        )
        view = recipient_view(recipient := find_recipient(transaction, number))
        if not request.email:
            signing_key = transaction.service.vault.get(transaction.session, recipient.secret_name)
            view.secret = webhooks.secret_text(signing_key)
        return view


def remove_recipient(trial_request: TrialRequest, *, number: int) -> RecipientView:
    with trial_request.write(Permission.MANAGE) as transaction:
        if (recipient := find_recipient(transaction, number)).active:
            theirs = select(OutgoingNotice).filter_by(
                trial_id=transaction.trial.id, recipient=number
            )
            unsent = theirs.where(OutgoingNotice.status.in_(["pending", "failed"]))
            for notice in transaction.session.scalars(
                unsent.order_by(OutgoingNotice.id).with_for_update()
            ).all():
                # Or whoever unblinds a subject could take back the news of it.
                if not notice.emergency:
                    notice.status = "cancelled"
            recipient.active = False  # last, since a sender locks a notice before its recipient
            transaction.record(Action.RECIPIENT_REMOVED, {"recipient": number})
        return recipient_view(recipient)


def send_test(trial_request: TrialRequest, *, number: int) -> RecipientView:
    with trial_request.write(Permission.MANAGE) as transaction:
        if not (recipient := find_recipient(transaction, number)).active:
            raise Conflict("That recipient was removed")
        _resume(transaction, recipient)
        outbox.post(
            transaction.session,
            transaction.trial,
            recipient,
            outbox.TEST,
            timestamp(clock.now()),
            {"actor": transaction.actor},
        )
        return recipient_view(recipient)


def resend_failed(trial_request: TrialRequest) -> int:
    with trial_request.write(Permission.MANAGE) as transaction:
        query = select(OutgoingNotice).filter_by(trial_id=transaction.trial.id, status="failed")
        notices = transaction.session.scalars(query).all()
        for notice in notices:
            notice.status = "pending"
            notice.attempts = 0
            notice.plan()
        transaction.session.flush()  # a sender, too, locks a notice before its recipient
        for number in sorted({notice.recipient for notice in notices}):
            _resume(transaction, find_recipient(transaction, number))
        return len(notices)


def _resume(transaction: TrialTransaction, recipient: Recipient) -> None:
    """An investigator who asks for a call overrules the receiver's earlier answers."""
    recipient.resting_until = None
    if recipient.gone_at:
        recipient.gone_at = None
        transaction.record(Action.RECIPIENT_RESUMED, {"recipient": recipient.number})


def _store(transaction: TrialTransaction, request: RecipientIn, address: str) -> int:
    if len(others := active_recipients(transaction)) >= limits.RECIPIENTS:
        raise Conflict(f"A trial is limited to {limits.RECIPIENTS} recipients")
    if same := [other.number for other in others if other.address == address]:
        raise Conflict(f"That is already recipient {same[0]}. To change it, remove it first")
    highest = select(func.max(Recipient.number)).filter_by(trial_id=transaction.trial.id)
    recipient = Recipient(
        trial_id=transaction.trial.id,
        number=(transaction.session.scalar(highest) or 0) + 1,
        channel="email" if request.email else "webhook",
        address=address,
        events=sorted(set(request.events)),
        active=True,
    )
    transaction.session.add(recipient)
    if not request.email:
        signing_key = secrets.token_bytes(webhooks.KEY_BYTES)
        transaction.service.vault.put(transaction.session, recipient.secret_name, signing_key)
    data = recipient_view(recipient).model_dump(exclude={"number", "gone_at"})
    transaction.record(Action.RECIPIENT_ADDED, {"recipient": recipient.number, **data})
    return recipient.number
