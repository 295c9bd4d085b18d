"""Adding and removing the recipients of a trial's notices, and having notices sent again.

A sender locks a notice before its recipient. These actions keep to that order, or the two could
deadlock.
"""

import secrets
from functools import partial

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
from rerand.features.notices.queries import active_recipients, find_recipient, lock_notices
from rerand.features.notices.reading import (
    recipient_view,
)
from rerand.features.notices.schemas import RecipientIn, RecipientView
from rerand.record.events import Action, timestamp
from rerand.settings import Settings


def add_recipient(
    trial_request: TrialRequest, *, request: RecipientIn, key: str | None
) -> RecipientView:
    """Add a recipient. For a webhook, the answer holds the secret that signs its calls."""
    address = _checked_address(trial_request.service.settings, request)
    with trial_request.write(Permission.MANAGE) as transaction:
        store = partial(_store_recipient, transaction, request, address)
        number = once(transaction, "recipient", key, request.model_dump(), store)
        recipient = find_recipient(transaction, number)
        view = recipient_view(recipient)
        if not request.email:
            signing_key = transaction.service.vault.get(transaction.session, recipient.secret_name)
            view.secret = webhooks.secret_text(signing_key)
        return view


def remove_recipient(trial_request: TrialRequest, *, number: int) -> RecipientView:
    """Stop a recipient's notices, and cancel those that are not yet sent."""
    with trial_request.write(Permission.MANAGE) as transaction:
        recipient = find_recipient(transaction, number)
        if recipient.active:
            for notice in lock_notices(transaction, number, ["pending", "failed"]):
                # That of an emergency still goes, or whoever unblinded a subject could suppress it.
                if not notice.emergency:
                    notice.status = "cancelled"
            recipient.active = False  # after the notices, for the order of the locks
            transaction.record(Action.RECIPIENT_REMOVED, {"recipient": number})
        return recipient_view(recipient)


def send_test(trial_request: TrialRequest, *, number: int) -> RecipientView:
    with trial_request.write(Permission.MANAGE) as transaction:
        recipient = find_recipient(transaction, number)
        if not recipient.active:
            raise Conflict("That recipient was removed")
        _resume_calls(transaction, recipient)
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
    """Make every failed notice due again, and return how many there were."""
    with trial_request.write(Permission.MANAGE) as transaction:
        query = select(OutgoingNotice).filter_by(trial_id=transaction.trial.id, status="failed")
        notices = transaction.session.scalars(query).all()
        for notice in notices:
            notice.status = "pending"
            notice.attempts = 0
            notice.plan()
        transaction.session.flush()  # before the recipients, for the order of the locks

        recipient_numbers = {notice.recipient for notice in notices}
        for number in sorted(recipient_numbers):
            _resume_calls(transaction, find_recipient(transaction, number))
        return len(notices)


def _checked_address(settings: Settings, request: RecipientIn) -> str:
    """The recipient's address, if the operator allows notices to go there."""
    address = request.url or request.email or ""
    try:
        if request.email:
            mail.require_allowed(settings, address)
        else:
            webhooks.allowed_url(settings, address)
    except Refusal as cause:
        fault = Fault(str(cause), column="email" if request.email else "url")
        raise InputError("No recipient was added", [fault]) from None
    return address


def _store_recipient(transaction: TrialTransaction, request: RecipientIn, address: str) -> int:
    others = active_recipients(transaction)
    if len(others) >= limits.RECIPIENTS:
        raise Conflict(f"A trial is limited to {limits.RECIPIENTS} recipients")
    for other in others:
        if other.address == address:
            raise Conflict(
                f"That is already recipient {other.number}. To change it, remove it first"
            )

    highest_number = select(func.max(Recipient.number)).filter_by(trial_id=transaction.trial.id)
    number = (transaction.session.scalar(highest_number) or 0) + 1
    recipient = Recipient(
        trial_id=transaction.trial.id,
        number=number,
        channel="email" if request.email else "webhook",
        address=address,
        events=sorted(set(request.events)),
        active=True,
    )
    transaction.session.add(recipient)
    if not request.email:
        signing_key = secrets.token_bytes(webhooks.KEY_BYTES)
        transaction.service.vault.put(transaction.session, recipient.secret_name, signing_key)

    # The event takes its data from the view, which leaves out a webhook's path.
    data = recipient_view(recipient).model_dump(exclude={"number", "gone_at"})
    transaction.record(Action.RECIPIENT_ADDED, {"recipient": number, **data})
    return number


def _resume_calls(transaction: TrialTransaction, recipient: Recipient) -> None:
    """An investigator who asks for a call overrules the receiver's earlier Retry-After or 410."""
    recipient.resting_until = None
    if recipient.gone_at:
        recipient.gone_at = None
        transaction.record(Action.RECIPIENT_RESUMED, {"recipient": recipient.number})
